import type { BoxContext } from '../engine/context.js';
import type { ReservationStore } from '../store/reservation-store.js';

/** The injection token of an app's `BoxRegistry`. `resetEventForge` uses it because it cannot import Nest. */
export const BOX_REGISTRY = Symbol.for('event-forge.box-registry');

/** What `resetEventForge` needs of a box. */
export interface ResettableBox {
  readonly context: BoxContext;
  readonly reservations: ReservationStore | undefined;
  open(): Promise<void>;
  /** Resolves once no idempotency key is still waiting to be copied to `reservations`. */
  keysCopied(): Promise<void>;
  /** Waits up to `drainMs` for running attempts, runs `work`, and claims nothing until that has ended. */
  suspend(drainMs: number, work: () => Promise<void>): Promise<void>;
}
