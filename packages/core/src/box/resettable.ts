import type { BoxContext } from '../engine/context.js';
import type { ReservationStore } from '../store/reservation-store.js';

/** The injection token under which `resetEventForge`, which cannot import Nest, finds an app's `BoxRegistry`. */
export const BOX_REGISTRY = Symbol.for('event-forge.box-registry');

/** What `resetEventForge` needs of a box. */
export interface ResettableBox {
  readonly context: BoxContext;
  readonly reservations: ReservationStore | undefined;
  open(): Promise<void>;
  /** Resolves once no idempotency key is on its way to `reservations`. */
  handedOver(): Promise<void>;
  /** Gives running attempts `drainMs` to end, and claims nothing until `work` has. */
  suspend(drainMs: number, work: () => Promise<void>): Promise<void>;
}
