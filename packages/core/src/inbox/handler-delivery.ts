import { attemptBatch, type Ending } from '../engine/attempt-batch.js';
import type { BoxContext } from '../engine/context.js';
import type { Delivery, Verdict } from '../engine/delivery.js';
import type { Lease } from '../engine/lease.js';
import { deferral, failureOf } from '../engine/retry-policy.js';
import { DestinationUnavailableError, LeaseLostError, StoreUnavailableError } from '../errors.js';
import type { BatchOptions, BatchWork } from '../message/batch.js';
import type { InboxMessage } from '../message/messages.js';
import type { StoredMessage } from '../message/records.js';
import type { TypeFilter } from '../store/requests.js';
import type { ReportedHandler } from '../telemetry/replica-report.js';
import { callHandler } from './call-handler.js';
import { Handling } from './handler-progress.js';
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
    const handlings = messages.map((message) => new Handling(message, names));
    for (const handler of handlers) {
      const due = handlings.filter((handling) => handling.isDue(handler.name, lease.storeNow()));
      if (handler.batch && due.length > 0) await this.run(lease, handler, due);
      else for (const handling of due) await this.run(lease, handler, [handling]);
    }
    return handlings.map((handling) => this.conclude(lease, handling));
  }

  private async run(lease: Lease, handler: RegisteredHandler, handlings: readonly Handling[]): Promise<void> {
    const { name, outage, transactional } = handler;
    const { epoch, pauseMs } = outage;
    if (pauseMs > 0) {
      for (const handling of handlings) handling.failed(name, deferral(handling.stored.seq, pauseMs));
      return;
    }
    const byMessage = new Map(handlings.map((handling) => [handling.stored, handling]));
    const work: BatchWork<InboxMessage> = {
      allOrNothing: transactional,
      open: (stored) => this.openInTime(lease, stored),
      call: (items) => {
        const called = items.flatMap(({ stored }) => byMessage.get(stored) ?? []);
        return callHandler(this.context, lease, {
          handler,
          messages: items.map(({ message }) => message),
          marks: called.map((handling) => handling.mark()),
          attempt: called.reduce((most, handling) => Math.max(most, handling.failuresOf(name)), 0) + 1,
        });
      },
    };
    const watched = this.context.probes?.watch(work, (stored) => byMessage.get(stored)?.failuresOf(name) ?? 0, name);
    const endings = await attemptBatch(lease, [...byMessage.keys()], watched ?? work);

    for (const ending of endings) {
      if (ending && ending !== 'done' && ending.error instanceof DestinationUnavailableError)
        outage.failed(epoch, ending.error);
    }
    if (endings.some(Boolean) && !lease.interruption) outage.answered(epoch);
    // A handler without a transaction is marked as done here. A message's last handler needs no mark, because the
    // message is about to be settled as done.
    const unmarked = transactional ? [] : handlings.filter((_, index) => endings[index] === 'done');
    const marks = unmarked.map((handling) => handling.mark()).filter(({ last }) => !last);
    if (marks.length > 0) {
      const request = { token: lease.token, handler: name, messages: marks };
      await this.context.store.markHandled(lease.queue, request, null).catch((error: unknown) => {
        if (error instanceof LeaseLostError) lease.interrupt(error);
        for (const [index, ending] of endings.entries()) if (ending === 'done') endings[index] = { error };
      });
    }
    for (const [index, handling] of handlings.entries()) this.record(lease, handler, handling, endings[index]);
  }

  /**
   * Decodes a message, with the attempt's timeout. Only an asynchronous schema can be slow here, and it must not block
   * a worker for ever.
   */
  private openInTime(lease: Lease, stored: StoredMessage): InboxMessage | Promise<InboxMessage> {
    const opened = this.open(stored);
    if (!(opened instanceof Promise)) return opened;
    opened.catch(() => undefined);
    return lease.attempt((attempt) => attempt.run(this.context.settings.timeoutMs, () => opened));
  }

  private record(lease: Lease, handler: RegisteredHandler, handling: Handling, ending: Ending | undefined): void {
    const { name, outage } = handler;
    const { stored } = handling;
    const { seq } = stored;
    if (ending === 'done') handling.succeeded(name, handler.transactional);
    else if (!ending || lease.interruption) handling.interrupt({ kind: 'release', seq, tried: true });
    else if (ending.error instanceof StoreUnavailableError)
      handling.interrupt({ kind: 'outage', seq, error: ending.error });
    else if (ending.error instanceof DestinationUnavailableError) handling.failed(name, deferral(seq, outage.pauseMs));
    else handling.failed(name, failureOf(this.context, stored, handling.failuresOf(name), ending.error, name));
  }

  private conclude(lease: Lease, handling: Handling): Verdict {
    const { reporter } = this.context;
    const verdict = handling.verdict(lease.storeNow());
    for (const handler of handling.foreign)
      reporter.emit({ type: 'unhandled', eventType: handling.stored.eventType, handler });
    if (verdict.kind === 'retry' && this.context.retryIntervalMs() === null) {
      reporter.log.once(
        'A handler failed while retry is off, so its message waits and holds its key. Set inbox.config.enableRetry ' +
          'to true, or call InboxService.startRetryPolling().',
      );
    }
    return verdict;
  }
}
