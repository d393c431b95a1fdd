import type { Metadata } from './messages.js';

export const CORRELATION_ID = 'correlationId';
export const CAUSATION_ID = 'causationId';

/** The id of a message's conversation. The second spelling is that of the CloudEvents attribute, from other producers. */
export function correlationIdOf(metadata: Metadata): string | undefined {
  return [metadata[CORRELATION_ID], metadata.correlationid].find((id) => typeof id === 'string' && id !== '');
}

/** The metadata of a stored message, or none if that cannot be decoded. Opening the message reports such a fault. */
export function metadataOrNone({ metadata }: { readonly metadata: string | null }): Metadata {
  try {
    return metadata === null ? {} : { ...(JSON.parse(metadata) as Metadata) };
  } catch {
    return {};
  }
}
