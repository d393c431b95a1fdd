import type { Metadata } from './messages.js';

export const CORRELATION_ID = 'correlationId';
export const CAUSATION_ID = 'causationId';

/** A longer id from a sender would use up the metadata limit of every message that follows from that one. */
const MAX_ID_LENGTH = 512;

/** The id of a message's conversation. The second spelling is that of the CloudEvents attribute, from other producers. */
export function correlationIdOf(metadata: Metadata): string | undefined {
  return [metadata[CORRELATION_ID], metadata.correlationid].find(
    (id) => typeof id === 'string' && id !== '' && id.length <= MAX_ID_LENGTH,
  );
}

/** The metadata of a stored message, or none if that cannot be decoded. Opening the message reports such a fault. */
export function metadataOrNone({ metadata }: { readonly metadata: string | null }): Metadata {
  try {
    return metadata === null ? {} : { ...(JSON.parse(metadata) as Metadata) };
  } catch {
    return {};
  }
}

/** The value by which a search finds a stored message's conversation, as `StoreFilter.correlationId` defines it. */
export function storedCorrelationId(stored: { readonly metadata: string | null }): string | null {
  if (!stored.metadata?.includes('"correlation')) return null;
  const metadata = metadataOrNone(stored);
  const id: unknown = metadata[CORRELATION_ID] ?? metadata.correlationid;
  return typeof id === 'string' ? id : null;
}
