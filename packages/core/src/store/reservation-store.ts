/** An idempotency key, and the id of the committed message that has it. */
export interface Reservation {
  /** As the message gave it. */
  readonly key: string;
  /** What a later repeat is told as its original. */
  readonly id: string;
}

/**
 * Remembers an outbox's idempotency keys outside its database, which then keeps each for an hour only. It is told of a
 * key once the write has committed, so it never makes a lost write look like a repeat; but a key is forgotten after
 * that hour if the process dies in between, or if this store loses it. Methods throw `StoreUnavailableError` when it
 * cannot be reached, and work without `open` too.
 */
export interface ReservationStore {
  /** Each `open` gets one `close`. */
  open?(): unknown;
  /** Frees what `open` took. */
  close?(): unknown;
  /** For each key, in order, the id that it is reserved for in this box, or null. */
  lookUp(box: string, keys: readonly string[]): Promise<readonly (string | null)[]>;
  /** Reserves each key for `windowMs`, unless it is reserved already. */
  reserve(box: string, reservations: readonly Reservation[], windowMs: number): Promise<void>;
  /** For `resetEventForge`. Forgets this box's keys, and may forget those of other boxes with them. */
  clearBox?(box: string): Promise<void>;
}
