import { isDeepStrictEqual } from 'node:util';
import { isRecord, refuse } from '../config/readers.js';
import type { BoxContext } from '../engine/context.js';
import type { Lease } from '../engine/leasing/lease.js';
import type { Codecs } from '../message/codecs.js';
import { inputFields } from '../message/input.js';
import type { StoredMessage } from '../message/records.js';
import { openOutboxMessage } from '../message/views.js';
import type { OutboxHooks } from './options.js';

type MergeHook = NonNullable<OutboxHooks['merge']>;

interface MergeParts {
  readonly context: BoxContext;
  readonly codecs: Codecs;
  readonly hook: MergeHook;
}

interface Entry {
  readonly message: StoredMessage;
  readonly absorbed: readonly number[];
}

/** Calls the merge hook for two messages. Returns the message that replaces both, or undefined to keep both. */
function combine(
  { context, codecs, hook }: MergeParts,
  earlier: StoredMessage,
  later: StoredMessage,
): StoredMessage | undefined {
  // Without the codec, the hook would get bytes where it expects decoded values.
  if (codecs.isCodecMissing(earlier) || codecs.isCodecMissing(later)) return undefined;
  try {
    const given = openOutboxMessage(later, codecs);
    const merged: unknown = hook(openOutboxMessage(earlier, codecs), given);
    if (merged === undefined || merged === null) return undefined;
    // If the hook returned the later message without changing it in place, its stored bytes are kept as they are.
    if (merged === given && isDeepStrictEqual(given, openOutboxMessage(later, codecs))) return later;
    if (!isRecord(merged) || 'then' in merged) {
      return refuse('its result', merged, 'a message, { payload } or nothing, returned synchronously');
    }
    const read = inputFields(context.settings.limits);
    const eventType = read.eventType(merged.eventType ?? later.eventType, 'eventType');
    const schemaVersion = read.schemaVersion(merged.schemaVersion ?? later.schemaVersion ?? undefined, 'schemaVersion');
    const kept = context.capture && context.sameContext?.entriesOf(later);
    const metadata = kept && isRecord(merged.metadata) ? { ...kept, ...merged.metadata } : merged.metadata;
    return {
      ...later,
      ...codecs.encode(merged.payload, { eventType, schemaVersion }, 'payload'),
      metadata: metadata === undefined ? later.metadata : read.metadata(metadata, 'metadata'),
    };
  } catch (error) {
    context.reporter.failed('hooks.merge', new Error('Both messages are kept.', { cause: error }));
    return undefined;
  }
}

/**
 * A message that may already have been sent is not merged, because its receiver would get the same content again under
 * another id. Nor is one with a collapse key, because replacing it later would also drop the content merged into it.
 * An expiry would do the same, or be lost.
 */
const isMergeable = ({ untouched, collapseKey, expiresAt }: StoredMessage): boolean =>
  untouched && collapseKey === null && !expiresAt;

const canMerge = ({ sameContext }: BoxContext, earlier: StoredMessage, later: StoredMessage): boolean =>
  isMergeable(earlier) &&
  isMergeable(later) &&
  (sameContext?.holdsFor(earlier, later) ?? earlier.tenant === later.tenant);

/** Merges consecutive messages of each key in a claim, and saves the result before anything is published. */
export async function mergeClaim(
  parts: MergeParts,
  lease: Lease,
  claimed: readonly StoredMessage[],
): Promise<StoredMessage[]> {
  const entries = new Set<Entry>();
  const lastOfKey = new Map<string, Entry>();
  for (const message of claimed) {
    const earlier = message.key === null ? undefined : lastOfKey.get(message.key);
    const merged =
      earlier && canMerge(parts.context, earlier.message, message) && combine(parts, earlier.message, message);
    const entry = merged
      ? { message: merged, absorbed: [...earlier.absorbed, earlier.message.seq] }
      : { message, absorbed: [] };
    if (merged) entries.delete(earlier);
    entries.add(entry);
    if (message.key !== null) lastOfKey.set(message.key, entry);
  }
  const merges = [...entries]
    .filter(({ absorbed }) => absorbed.length > 0)
    .map(({ message: { seq, eventType, metadata, contentType, schemaVersion, body }, absorbed }) => ({
      seq,
      eventType,
      metadata,
      contentType,
      schemaVersion,
      body,
      absorbed,
    }));
  if (merges.length > 0) await parts.context.store.merge(lease.queue, lease.token, merges);
  return [...entries].map(({ message }) => message);
}
