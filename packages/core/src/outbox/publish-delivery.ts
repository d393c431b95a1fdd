import { readOptions } from '../config/readers.js';
import type { Attempt } from '../engine/running/attempt.js';
import { attemptBatch } from '../engine/running/attempt-batch.js';
import type { BoxContext } from '../engine/context.js';
import type { Delivery, Verdict } from '../engine/delivery.js';
import type { Lease } from '../engine/leasing/lease.js';
import { PartialOutage } from '../engine/running/partial-outage.js';
import { failureOf } from '../engine/running/retry-policy.js';
import { DestinationUnavailableError, isOutage, RetryAfterError } from '../errors.js';
import { failuresIn, readBatchOptions, type BatchOptions, type BatchWork, type Item } from '../message/batch.js';
import { MISSING_CODEC_DELAY_MS, type Codecs } from '../message/codecs.js';
import type { OutboxMessage } from '../message/messages.js';
import { isRawPayload } from '../message/payload.js';
import type { StoredMessage } from '../message/records.js';
import { openOutboxMessage } from '../message/views.js';
import { inCleanContext } from '../support/async-context.js';
import { runToEnd } from '../support/run-to-end.js';
import { mergeClaim } from './merge.js';
import type { OutboxHooks } from './options.js';
import type { PublishContext, Publisher } from './publisher.js';

const nothing = (): undefined => undefined;
const attemptsOf = ({ attempts }: StoredMessage): number => attempts;

/**
 * A `PublishContext` that creates its `signal` only when it is read, because a signal is costly for a fast publisher.
 */
class LazyPublishContext implements PublishContext {
  readonly #source: Attempt;

  constructor(
    readonly attempt: number,
    source: Attempt,
  ) {
    this.#source = source;
  }

  get signal(): AbortSignal {
    return this.#source.signal;
  }
}

/** The outbox's delivery step: hands messages to one destination's publisher. */
export class PublishDelivery implements Delivery {
  readonly prepare: Delivery['prepare'];
  readonly partialOutage: PartialOutage;
  private readonly batching: Required<BatchOptions> | undefined;
  private connecting: Promise<void> | undefined;
  /** Unsubscribes from an Observable that `connect` has returned. */
  private connectAbort: AbortController | undefined;
  private connected: boolean;

  constructor(
    private readonly context: BoxContext,
    private readonly publisher: Publisher,
    private readonly hooks: OutboxHooks,
    private readonly codecs: Codecs,
  ) {
    this.partialOutage = new PartialOutage(context.reporter);
    const { merge } = hooks;
    this.prepare =
      merge &&
      ((lease, messages): Promise<StoredMessage[]> => mergeClaim({ context, codecs, hook: merge }, lease, messages));
    this.batching = publisher.publishBatch && readOptions(readBatchOptions, publisher.batch, 'publisher.batch');
    this.connected = !publisher.connect;
  }

  types(): ReturnType<Delivery['types']> {
    return undefined;
  }

  begin(): void {
    // A failure can be ignored here, because the first message tries to connect again and reports it.
    if (!this.connected) this.connect().catch(() => undefined);
  }

  close(): unknown {
    this.partialOutage.close();
    this.connectAbort?.abort();
    return this.publisher.close?.();
  }

  batchingOf(): Required<BatchOptions> | undefined {
    return this.batching;
  }

  async deliver(lease: Lease, messages: readonly StoredMessage[]): Promise<Verdict[]> {
    if (!this.connected) await this.awaitConnection(lease);
    const work: BatchWork<OutboxMessage> = {
      open: (stored) => (this.hooks.loadPayload ? this.load(lease, stored) : openOutboxMessage(stored, this.codecs)),
      call: (items) => this.publish(lease, items),
      allOrNothing: false,
    };
    const endings = await attemptBatch(lease, messages, this.context.instrumentation?.watch(work, attemptsOf) ?? work);
    return messages.map((message, index): Verdict => {
      const { seq, attempts } = message;
      const ending = endings[index];
      if (ending === 'done') return { kind: 'done', seq };
      if (!ending || lease.interruption) return { kind: 'release', seq, tried: true };
      const deferred = this.partialOutage.defer(lease.queue.destination, seq, ending.error);
      if (deferred) return deferred;
      if (isOutage(ending.error)) return { kind: 'outage', seq, error: ending.error };
      return failureOf(this.context, message, attempts, ending.error);
    });
  }

  private connect(): Promise<void> {
    const connect = async (): Promise<void> => {
      this.connectAbort = new AbortController();
      await runToEnd(this.publisher.connect?.({ logger: this.context.reporter.logger }), this.connectAbort);
      this.connected = true;
    };
    return (this.connecting ??= inCleanContext(connect).finally(() => (this.connecting = undefined)));
  }

  private async awaitConnection(lease: Lease): Promise<void> {
    try {
      await this.call(lease, 1, () => this.connect());
    } catch (cause) {
      this.connectAbort?.abort();
      this.connecting = undefined;
      if (!lease.interruption) throw new DestinationUnavailableError('The publisher could not connect.', { cause });
    }
  }

  private async load(lease: Lease, stored: StoredMessage): Promise<OutboxMessage> {
    const message = openOutboxMessage(stored, this.codecs);
    const payload = await this.call(lease, stored.attempts + 1, (context) =>
      this.hooks.loadPayload?.(message, context),
    );
    if (payload === undefined) return message;
    const { codecs } = this;
    if (codecs.isCodecMissing(stored) && !isRawPayload(payload)) {
      // Without the codec the payload would be encoded as JSON, which receivers do not expect.
      this.context.reporter.emit({ type: 'unhandled', eventType: stored.eventType, codec: stored.contentType });
      throw new RetryAfterError(MISSING_CODEC_DELAY_MS, 'This replica has no codec for the loaded payload.');
    }
    return openOutboxMessage({ ...stored, ...codecs.encode(payload, stored, 'the loaded payload') }, codecs);
  }

  private publish(lease: Lease, items: readonly Item<OutboxMessage>[]): Promise<Map<number, unknown> | undefined> {
    const { publisher } = this;
    const [first] = items;
    if (first && !this.batching) {
      return this.call(lease, first.stored.attempts + 1, (context) => publisher.publish(first.message, context)).then(
        nothing,
      );
    }
    const attempt = items.reduce((most, { stored }) => Math.max(most, stored.attempts), 0) + 1;
    const messages = items.map(({ message }) => message);
    return this.call(lease, attempt, (context) => publisher.publishBatch?.(messages, context)).then((result) =>
      failuresIn(result, items.length),
    );
  }

  private call(lease: Lease, number: number, work: (context: PublishContext) => unknown): Promise<unknown> {
    return lease.attempt((attempt) =>
      attempt.run(this.context.settings.timeoutMs, () =>
        runToEnd(work(new LazyPublishContext(number, attempt)), attempt),
      ),
    );
  }
}
