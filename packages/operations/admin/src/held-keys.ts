import { briefRecord, type AdminMessage } from './messages.js';
import type { OpenBox } from './open-box.js';

const BOUNDS = { limit: 100, cap: 1000, budget: 1000 };

/** A key whose first message keeps others waiting. */
export interface HeldKey {
  /** The destination for which the key is held. Other destinations are not affected. */
  readonly destination: string;
  /** The key. Pass it as the `key` of a filter to list its messages. */
  readonly key: string;
  /**
   * The key's first message, without its payload. Its `state` (`dead`, `retrying` or `scheduled`) and its latest error
   * say why the key is held.
   */
  readonly head: AdminMessage;
  /** How many messages are waiting behind it, counted up to 1000. */
  readonly waiting: number;
  /** True if counting stopped, so that `waiting` is only a lower bound. */
  readonly capped: boolean;
}

/** The held keys of a box. The search has a limited cost, so it may not find all of them. */
export interface HeldKeys {
  /** At most 100 keys. Those with the most waiting messages come first. */
  readonly keys: readonly HeldKey[];
  /** True if the search stopped early, so that there may be other held keys. */
  readonly capped: boolean;
}

export async function heldKeysOf(open: OpenBox): Promise<HeldKeys> {
  const { keys, capped } = await open.store.heldKeys(open.box, BOUNDS);
  return {
    keys: keys
      .toSorted((a, b) => b.waiting - a.waiting || a.head.seq - b.head.seq)
      .map(({ head, waiting }) => ({
        destination: head.destination,
        key: head.key ?? '',
        head: briefRecord(open, head),
        waiting: Math.min(waiting, BOUNDS.cap),
        capped: waiting >= BOUNDS.cap,
      })),
    capped,
  };
}
