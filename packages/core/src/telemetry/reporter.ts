import { Observable, Subject } from 'rxjs';
import { StoreUnavailableError } from '../errors.js';
import type { StoredMessage } from '../message/records.js';
import type { Outcome } from '../store/requests.js';
import { inCleanContext } from '../support/async-context.js';
import { describeError, errorLine } from '../support/describe-error.js';
import { GuardedObservable } from '../support/guarded-observable.js';
import type { Logger } from '../support/logger.js';
import type { ErrorHook } from './error-hook.js';
import { EventLog } from './event-log.js';
import { aboutMessage, type AboutOutage, type BoxEvent } from './events.js';
import { OutageList } from './outage-list.js';

/** Reports everything that happens in a box, to `events$`, the log and `onError`. */
export class Reporter {
  readonly events$: Observable<BoxEvent>;
  readonly log: EventLog;
  readonly outages = new OutageList();
  errorHook: ErrorHook | undefined;
  private readonly subject = new Subject<BoxEvent>();
  private storeIsDown = false;
  /** The number of open outages of each subject. A destination can have two: a whole one and a partial one. */
  private readonly openOutages = new Map<string, number>();

  constructor(
    private readonly box: string,
    readonly logger: Logger,
    isRetryOn: () => boolean,
  ) {
    this.log = new EventLog(logger, isRetryOn);
    const eachInCleanContext = new Observable<BoxEvent>((subscriber) =>
      this.subject.subscribe({
        next: (event) => inCleanContext(() => subscriber.next(event)),
        complete: () => inCleanContext(() => subscriber.complete()),
      }),
    );
    this.events$ = new GuardedObservable(eachInCleanContext, (error) => {
      this.log.limited('subscriber', 'error', `A subscriber of events$ threw: ${errorLine(error)}`);
    });
  }

  emit(event: BoxEvent, source?: Parameters<ErrorHook['eventEmitted']>[1]): void {
    this.log.record(event, source?.message);
    this.errorHook?.eventEmitted(event, source);
    this.subject.next(event);
  }

  settled(message: StoredMessage, outcome: Outcome, refused: boolean): void {
    const left = outcome.kind === 'done' && !refused;
    if (left && !outcome.expired && !this.subject.observed) return;
    const about = aboutMessage(message);
    const attempt = message.attempts + 1;
    if (left && outcome.expired) this.emit({ type: 'expired', ...about }, { message });
    // A marked message was finished in its handler's transaction, so it is done even if the lease was lost afterwards.
    else if (left || outcome.kind === 'marked') this.subject.next({ type: 'done', ...about });
    else if (refused) this.emit({ type: 'leaseLost', ...about }, { message });
    else if (outcome.kind === 'defer') this.emit({ type: 'deferred', ...about, delayMs: outcome.delayMs });
    else if (outcome.kind === 'dead')
      this.emit({ type: 'dead', ...about, attempt, errors: outcome.errors }, { message });
    else if (outcome.kind === 'retry') {
      this.emit({ type: 'retrying', ...about, attempt, delayMs: outcome.delayMs, errors: outcome.errors }, { message });
    }
  }

  /** Reports a failure of background work. An outage of the store is reported once, however many tasks run into it. */
  failed(during: string, error: unknown): void {
    if (!(error instanceof StoreUnavailableError)) {
      this.emit({ type: 'error', during, error: describeError(error) }, { error });
      return;
    }
    const about = { subject: 'store', name: this.box } as const;
    this.outages.failed(this, about, error);
    if (this.storeIsDown) return;
    this.storeIsDown = true;
    this.outageBegan(about, error);
  }

  /**
   * Logs the failure of a call that apps often do not await. That counts as handling the rejection, so Node.js does not
   * end the process. A caller who awaits the returned promise still gets the error.
   */
  logIfRejected<Result>(name: string, call: Promise<Result>): Promise<Result> {
    call.catch((error: unknown) => {
      this.log.limited(name, 'error', `${name} failed. ${errorLine(error)}`);
    });
    return call;
  }

  storeAnswered(): void {
    if (!this.storeIsDown) return;
    this.storeIsDown = false;
    this.outages.ended(this);
    this.outageEnded({ subject: 'store', name: this.box });
  }

  outageBegan(about: AboutOutage, error: unknown): void {
    this.countOutages(about, 1);
    this.emit({ type: 'unavailable', ...about, error: describeError(error) }, { error });
  }

  /** Emits `recovered` if this was the subject's last open outage. */
  outageEnded(about: AboutOutage): void {
    if (this.countOutages(about, -1) === 0) this.emit({ type: 'recovered', ...about });
  }

  close(): void {
    this.subject.complete();
  }

  private countOutages({ subject, name }: AboutOutage, change: number): number {
    const key = `${subject} ${name}`;
    const count = (this.openOutages.get(key) ?? 0) + change;
    this.openOutages.set(key, count);
    return count;
  }
}
