/** The state of a box's polling in this replica, as `pollingStatus()` returns it. */
export interface PollingStatus {
  /** False for a box that was given `enabled: false`. */
  readonly enabled: boolean;
  /** True if this process only stores messages. `polling` is then always false. */
  readonly writeOnly: boolean;
  /** True from `startPolling()` until a stop begins, including during an outage or a pause. */
  readonly polling: boolean;
  /** When the store last answered a claim. */
  readonly lastPollAt: Date | null;
  /**
   * How long this replica has been waiting for the store to answer a claim or a settle. It is 0 if it is not waiting.
   */
  readonly stalledMs: number;
  /** True if another replica is the single active consumer. */
  readonly standby: boolean;
  /** The names of the destinations, handlers and consumers that are in an outage. */
  readonly unavailable: readonly string[];
}
