import { createHash } from 'node:crypto';
import type { ErrorDetails } from '../../../core/src/index.js';
import type { NewMessage, Outcome } from '../../../core/src/internal.js';

/** Longer than any test, so a message that is delayed by this never becomes due during one. */
export const HOUR = 3_600_000;
/** Short enough to wait for. A test may wait until it has passed, but must never assume that it has not passed yet. */
export const MOMENT = 20;

export const DESTINATION = 'default';
export const FAILURE: ErrorDetails = { name: 'Error', message: 'It failed.' };

/** A message to write: its id, or the fields that matter to the test. */
export type Draft = string | (Partial<NewMessage> & { readonly id: string });

export function newMessage(draft: Draft, destination: string = DESTINATION): NewMessage {
  return {
    eventType: 'test.event',
    key: null,
    aggregateType: null,
    aggregateId: null,
    source: null,
    messageId: null,
    idempotencyKey: null,
    collapseKey: null,
    schemaVersion: null,
    priority: 0,
    maxRetries: null,
    metadata: null,
    contentType: 'application/json',
    body: Buffer.from('{}'),
    destinations: [destination],
    scheduledAt: null,
    delayMs: null,
    createdAt: null,
    repeatKey: null,
    ...(typeof draft === 'string' ? { id: draft } : draft),
  };
}

/** Messages whose key is the first letter of their id: `keyed('a1', 'b1', 'a2')`. */
export function keyed(...drafts: Draft[]): Draft[] {
  return drafts.map((draft) => {
    const fields = typeof draft === 'string' ? { id: draft } : draft;
    return { key: fields.id.charAt(0), ...fields };
  });
}

/** Text of 1,999 bytes that does not compress. One more character makes it as long as a name may be. */
const LONG_TEXT = createHash('shake256', { outputLength: 1500 }).digest('base64').slice(0, 1999);

/** Names that a store could mistake for each other, for a missing value or for its own syntax. */
export const AWKWARD_NAMES: readonly string[] = [
  ...['a', 'A', 'a ', 'á', 'a:', 'a:b', 'a,b', '1', '01', 'null', 'NULL', '__proto__', '*', '%', '-'],
  `'"\\ {a} $1; --\n\t🔑`,
  `${LONG_TEXT}a`,
  `${LONG_TEXT}b`,
];

type WithoutSeq<Union> = Union extends unknown ? Omit<Union, 'seq'> : never;

/** An outcome without the `seq` of its message. */
export type TestOutcome = WithoutSeq<Outcome>;

export const DONE = { kind: 'done' } as const;
export const MARKED = { kind: 'marked' } as const;
export const DEAD = { kind: 'dead', errors: [FAILURE] } as const;
export const RETRY_NOW = { kind: 'retry', delayMs: 0, errors: [FAILURE] } as const;
export const RETRY_LATER = { ...RETRY_NOW, delayMs: HOUR } as const;
export const DEFER_NOW = { kind: 'defer', delayMs: 0 } as const;
export const DEFER_LATER = { ...DEFER_NOW, delayMs: HOUR } as const;
export const RELEASE = { kind: 'release', tried: false } as const;
