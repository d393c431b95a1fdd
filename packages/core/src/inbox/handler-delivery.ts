import { attemptBatch, type Ending } from '../engine/running/attempt-batch.js';
import type { BoxContext } from '../engine/context.js';
import type { Delivery, Verdict } from '../engine/delivery.js';
import type { Lease } from '../engine/leasing/lease.js';
import { deferral, failureOf } from '../engine/running/retry-policy.js';
import { DestinationUnavailableError, LeaseLostError, StoreUnavailableError } from '../errors.js';
import type { BatchOptions, BatchWork } from '../message/batch.js';
import type { InboxMessage } from '../message/messages.js';
import type { StoredMessage } from '../message/records.js';
import type { TypeFilter } from '../store/requests.js';
import type { ReportedHandler } from '../telemetry/replica-report.js';
import { callHandler } from './call-handler.js';
import { HandlerProgress } from './handler-progress.js';
import type { HandlerRegistry, RegisteredHandler } from './handler-registry.js';

/** The inbox's delivery step: takes messages through their handlers, one handler after another. */
export class HandlerDelivery implements Delivery {
  constructor(
    private readonly context: BoxContext,
    private readonly registry: HandlerRegistry,
    private readonly open: (stored: StoredMessage) => InboxMessage | Promise<InboxMessage>,
  ) {}

  handlers(): ReportedHandler[] {
    return this.registry.report();
  }

  types(): TypeFilter[] {
    return this.registry.types();
  }

  resumesInMs(): number {
    return Math.min(...this.registry.all.map(({ outage }) => outage.pauseMs).filter((ms) => ms > 0));
  }

  begin(): void {
    for (const { outage } of this.registry.all) outage.probeNow();
  }

  batchingOf(message: StoredMessage): Required<BatchOptions> | undefined {
    const { batching } = this.registry.routeOf(message);
    // A message with stored handler names may need a handler that this replica lacks. It stays out of a fifo batch, so
    // that the later messages of its key cannot be handled before it is finished.
    return batching?.mode === 'fifo' && message.handlers.length > 0 ? undefined : batching;
  }

  async deliver(lease: Lease, messages: readonly StoredMessage[]): Promise<Verdict[]> {
    const handlers = messages[0] ? this.registry.routeOf(messages[0]).handlers : [];
    const names = handlers.map(({ name }) => name);
    const inProgress = messages.map((message) => new HandlerProgress(message, names));
    for (const handler of handlers) {
      const due = inProgress.filter((progress) => progress.isDue(handler.name, lease.storeNow()));
      if (handler.batch && due.length > 0) await this.run(lease, handler, due);
      else for (const progress of due) await this.run(lease, handler, [progress]);
    }
    return inProgress.map((progress) => this.verdictFor(lease, progress));
  }

  private async run(lease: Lease, handler: RegisteredHandler, inProgress: readonly HandlerProgress[]): Promise<void> {
    const { name, outage, transactional } = handler;
    const { epoch, pauseMs } = outage;
    if (pauseMs > 0) {
      for (const progress of inProgress) progress.failed(name, deferral(progress.stored.seq, pauseMs));
      return;
    }
    const byMessage = new Map(inProgress.map((progress) => [progress.stored, progress]));
    const work: BatchWork<InboxMessage> = {
      allOrNothing: transactional,
      open: (stored) => this.openWithTimeout(lease, stored),
      call: (items) => {
        const called = items.flatMap(({ stored }) => byMessage.get(stored) ?? []);
        return callHandler(this.context, lease, {
          handler,
          messages: items.map(({ message }) => message),
          marks: called.map((progress) => progress.mark()),
          attempt: called.reduce((most, progress) => Math.max(most, progress.failuresOf(name)), 0) + 1,
        });
      },
    };
    const watched = this.context.instrumentation?.watch(
      work,
      (stored) => byMessage.get(stored)?.failuresOf(name) ?? 0,
      name,
    );
    const endings = await attemptBatch(lease, [...byMessage.keys()], watched ?? work);

    for (const ending of endings) {
      if (ending && ending !== 'done' && ending.error instanceof DestinationUnavailableError)
        outage.failed(epoch, ending.error);
    }
    if (endings.some(Boolean) && !lease.interruption) outage.answered(epoch);
    // A handler without a transaction is marked as done here. A message's last handler needs no mark, because the
    // message is about to be settled as done.
    const unmarked = transactional ? [] : inProgress.filter((_, index) => endings[index] === 'done');
    const marks = unmarked.map((progress) => progress.mark()).filter(({ last }) => !last);
    if (marks.length > 0) {
      const request = { token: lease.token, handler: name, messages: marks };
      await this.context.store.markHandled(lease.queue, request, null).catch((error: unknown) => {
        if (error instanceof LeaseLostError) lease.interrupt(error);
        for (const [index, ending] of endings.entries()) if (ending === 'done') endings[index] = { error };
      });
    }
    for (const [index, progress] of inProgress.entries()) this.record(lease, handler, progress, endings[index]);
  }

  /**
   * Decodes a message, with the attempt's timeout. Only an asynchronous schema can be slow here, and it must not block
   * a worker for ever.
   */
  private openWithTimeout(lease: Lease, stored: StoredMessage): InboxMessage | Promise<InboxMessage> {
    const opened = this.open(stored);
    if (!(opened instanceof Promise)) return opened;
    opened.catch(() => undefined);
    return lease.attempt((attempt) => attempt.run(this.context.settings.timeoutMs, () => opened));
  }

  private record(
    lease: Lease,
    handler: RegisteredHandler,
    progress: HandlerProgress,
    ending: Ending | undefined,
  ): void {
    const { name, outage } = handler;
    const { stored } = progress;
    const { seq } = stored;
    if (ending === 'done') progress.succeeded(name, handler.transactional);
    else if (!ending || lease.interruption) progress.interrupt({ kind: 'release', seq, tried: true });
    else if (ending.error instanceof StoreUnavailableError)
      progress.interrupt({ kind: 'outage', seq, error: ending.error });
    else if (ending.error instanceof DestinationUnavailableError) progress.failed(name, deferral(seq, outage.pauseMs));
    else progress.failed(name, failureOf(this.context, stored, progress.failuresOf(name), ending.error, name));
  }

  private verdictFor(lease: Lease, progress: HandlerProgress): Verdict {
    const { reporter } = this.context;
    const verdict = progress.verdict(lease.storeNow());
    for (const handler of progress.missingHandlers)
      reporter.emit({ type: 'unhandled', eventType: progress.stored.eventType, handler });
    if (verdict.kind === 'retry' && this.context.retryIntervalMs() === null) {
      reporter.log.once(
        'A handler failed while retry is off, so its message waits and holds its key. Set inbox.config.enableRetry ' +
          'to true, or call InboxService.startRetryPolling().',
      );
    }
    return verdict;
  }
}
