import { isNativeError } from 'node:util/types';
import type { StoredMessage } from '../message/records.js';
import type { Outcome } from '../store/requests.js';
import { inCleanContext } from '../support/async-context.js';
import { describeError, errorLine, type ErrorDetails } from '../support/describe-error.js';
import { runToEnd } from '../support/run-to-end.js';
import type { EventLog } from './event-log.js';
import { aboutMessage, contextOf, type BoxEvent } from './events.js';

export type Place = Readonly<{ kind: 'outbox' | 'inbox'; box: string }>;

export type Occasion = Readonly<
  | {
      /** An attempt failed. `dead` means that this destination or handler will not try the message again. */
      type: 'retrying' | 'dead';
      id: string;
      eventType: string;
      destination: string;
      messageId?: string;
      handler?: string;
      tenant?: string;
      correlationId?: string;
      attempt: number;
    }
  | { type: 'unavailable'; subject: 'store' | 'destination' | 'handler'; name: string }
  | { type: 'error'; during: string }
>;

/** The second argument of `onError`. It is flat and has no payload, so you can use it as an error tracker's tags. */
export type ErrorContext = Place & Occasion;

/** The type of the `onError` option. It is not awaited, and if it throws or rejects, that is only logged. */
export type ErrorListener = (error: Error, context: ErrorContext) => unknown;

/** Creates an `Error` from its details, for when the original is not available. */
function errorFromDetails({ name, message, code, stack }: ErrorDetails): Error {
  return Object.assign(new Error(message), { name }, code && { code }, stack && { stack });
}

/** Calls `onError` with the original error objects. Events cannot serve for that, as they carry only `ErrorDetails`. */
export class ErrorHook {
  private readonly reported = new WeakSet<StoredMessage>();

  constructor(
    private readonly listener: ErrorListener,
    private readonly place: Place,
    private readonly log: EventLog,
  ) {}

  /** Reports that a publisher or handler threw `error`, after `failures` earlier failed attempts. */
  attemptFailed(stored: StoredMessage, { kind }: Outcome, error: unknown, failures: number, handler?: string): void {
    if (kind !== 'retry' && kind !== 'dead') return;
    this.reported.add(stored);
    const type = kind === 'dead' ? 'dead' : 'retrying';
    this.callListener(error, {
      type,
      ...aboutMessage(stored),
      ...contextOf(stored),
      attempt: failures + 1,
      ...(handler && { handler }),
    });
  }

  /**
   * Reports the error in an event, if it has one. `source` is what the event was made from: the error that was thrown,
   * or the message that was settled.
   */
  eventEmitted(event: BoxEvent, source?: { readonly error?: unknown; readonly message?: StoredMessage }): void {
    if (event.type === 'unavailable' || event.type === 'error') {
      const { error, ...occasion } = event;
      this.callListener(source?.error ?? errorFromDetails(error), occasion);
    } else if (event.type === 'retrying' || event.type === 'dead') {
      // Skip the failures that `attemptFailed` has reported. That leaves the messages whose process died while working on them.
      if (source?.message && this.reported.has(source.message)) return;
      const { type, id, eventType, destination, messageId, attempt, errors } = event;
      const last = errors.at(-1);
      if (last)
        this.callListener(errorFromDetails(last), {
          type,
          id,
          eventType,
          destination,
          attempt,
          ...(messageId && { messageId }),
          ...contextOf(source?.message),
        });
    }
  }

  private callListener(thrown: unknown, occasion: Occasion): void {
    const call = async (): Promise<void> => {
      const error = isNativeError(thrown) || thrown instanceof Error ? thrown : errorFromDetails(describeError(thrown));
      await runToEnd(this.listener(error, { ...this.place, ...occasion }));
    };
    inCleanContext(call).catch((error: unknown) => {
      this.log.limited('onError', 'error', `onError threw: ${errorLine(error)}`);
    });
  }
}
