import { isDeepStrictEqual } from 'node:util';
import { isRecord, refuse } from '../config/readers.js';
import type { BoxContext } from '../engine/context.js';
import type { Lease } from '../engine/lease.js';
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

function combine(
  { context, codecs, hook }: MergeParts,
  earlier: StoredMessage,
  later: StoredMessage,
): StoredMessage | undefined {
  // The hook would be handed bytes where it expects values.
  if (codecs.lacks(earlier) || codecs.lacks(later)) return undefined;
  try {
    const given = openOutboxMessage(later, codecs);
    const merged: unknown = hook(openOutboxMessage(earlier, codecs), given);
    if (merged === undefined || merged === null) return undefined;
    // Its stored bytes pass through, unless the hook has merged the earlier one into it in place.
    if (merged === given && isDeepStrictEqual(given, openOutboxMessage(later, codecs))) return later;
    if (!isRecord(merged) || 'then' in merged) {
      return refuse('its result', merged, 'a message, { payload } or nothing, returned synchronously');
    }
    const read = inputFields(context.settings.limits);
    const eventType = read.eventType(merged.eventType ?? later.eventType, 'eventType');
    const schemaVersion = read.schemaVersion(merged.schemaVersion ?? later.schemaVersion ?? undefined, 'schemaVersion');
    return {
      ...later,
      ...codecs.encode(merged.payload, { eventType, schemaVersion }, 'payload'),
      metadata: merged.metadata === undefined ? later.metadata : read.metadata(merged.metadata, 'metadata'),
    };
  } catch (error) {
    context.reporter.failed('hooks.merge', new Error('Both messages are kept.', { cause: error }));
    return undefined;
  }
}

/**
 * If a message may have been sent, its receiver would get the same content again under another id. One with a collapse
 * key could not be replaced any more without taking the other's content with it.
 */
const isMergeable = ({ untouched, collapseKey }: StoredMessage): boolean => untouched && collapseKey === null;

/** Merges neighbours of one key, and saves the result before anything is published. */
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
      earlier && isMergeable(earlier.message) && isMergeable(message) && combine(parts, earlier.message, message);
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
