// What the engine keeps in a message's `progress`. Other releases read it, so fields may be added but never changed.
// Times are the store's, in epoch milliseconds.
import type { StoredMessage } from '../../message/records.js';
import type { ErrorDetails } from '../../support/describe-error.js';

/** One handler's state for a message that has several. */
export interface HandlerState {
  failures: number;
  /** When the handler may next run. */
  notBefore: number;
  dead: boolean;
  /** When the handler first threw `RetryAfterError`. It is kept only under `maxDeferralSeconds`. */
  deferredSince?: number;
}

export interface SavedProgress {
  /** The message's count of attempts when `steps` was saved. */
  readonly attempts: number;
  /**
   * The failures of a pass in which another handler had no slot or permit. They are reported once that handler has had
   * its turn: a `retrying` message is not claimed while retries are off. Until then the failed handlers do not run.
   */
  readonly unreported?: readonly ErrorDetails[];
  readonly steps: readonly (readonly [string, HandlerState])[];
  /** As in `HandlerState`, for a publisher or a message's only handler. */
  readonly deferredSince?: number;
}

const NONE: SavedProgress = { attempts: 0, steps: [] };

/** Progress that cannot be read counts as none. Which handlers are done is stored elsewhere, so none runs twice. */
export function readProgress({ progress }: StoredMessage): SavedProgress {
  if (progress === null) return NONE;
  try {
    const saved = JSON.parse(progress) as SavedProgress;
    return Array.isArray(saved.steps) ? saved : NONE;
  } catch {
    return NONE;
  }
}
