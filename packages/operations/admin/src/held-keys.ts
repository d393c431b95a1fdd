import { briefRecord, type AdminMessage } from './messages.js';
import type { OpenBox } from './open-box.js';

const BOUNDS = { limit: 100, cap: 1000, budget: 1000 };

/** A key whose first message keeps others waiting. */
export interface HeldKey {
  /** A key is held for one destination; the others go on. */
  readonly destination: string;
  /** Give it as the `key` of a filter to list its messages. */
  readonly key: string;
  /** That message, brief. Its `state` (`dead`, `retrying` or `scheduled`) and its error are the cause. */
  readonly head: AdminMessage;
  /** How many are behind it, up to 1000. */
  readonly waiting: number;
  /** `waiting` is a lower bound. */
  readonly capped: boolean;
}

/** The held keys that a bounded look found. */
export interface HeldKeys {
  /** At most 100, those with the most behind them first. */
  readonly keys: readonly HeldKey[];
  /** There may be others. */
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
