/** An idempotency key, and the id of the committed message that has it. */
export interface Reservation {
  /** The idempotency key, exactly as the message had it. */
  readonly key: string;
  /** The message's id. A later duplicate is told that this is its original. */
  readonly id: string;
}

/**
 * Remembers an outbox's idempotency keys outside its database. The database then keeps each key for at most an hour.
 *
 * A key is passed to this store only after its write has committed, so a write that rolled back never makes a later one
 * look like a duplicate. The price is that a duplicate can get through after that hour, if the process died between the
 * commit and the handover or if this store lost the key.
 *
 * The methods must work even if `open` has not been called. They throw `StoreUnavailableError` when the store cannot be
 * reached.
 */
export interface ReservationStore {
  /** Connects. Each call is matched by one call of `close`. */
  open?(): unknown;
  /** Frees the resources that `open` took. */
  close?(): unknown;
  /** Resolves to one entry for each key, in order: the id of the message that reserved it in this box, or null. */
  lookUp(box: string, keys: readonly string[]): Promise<readonly (string | null)[]>;
  /** Reserves each key for `windowMs`, unless it is reserved already. */
  reserve(box: string, reservations: readonly Reservation[], windowMs: number): Promise<void>;
  /** Forgets this box's keys, for `resetEventForge`. It may forget the keys of other boxes too. */
  clearBox?(box: string): Promise<void>;
}
