import { BoxService } from '../box/box-service.js';
import { DEFAULT_NAME } from '../config/names.js';
import { readOptions, type Reader } from '../config/readers.js';
import type { MakeDelivery } from '../engine/delivery.js';
import { InvalidInputError, RetryAfterError } from '../errors.js';
import { shutDown } from '../lifecycle/polling.js';
import type { BatchOptions } from '../message/batch.js';
import { CODEC_WAIT_MS, permanently } from '../message/codecs.js';
import type { InboxMessage, InboxMessageInput } from '../message/messages.js';
import { attachStoredPayload } from '../message/payload.js';
import type { NewMessage, StoredMessage } from '../message/records.js';
import { checkSchema } from '../message/schemas.js';
import { inboxView } from '../message/views.js';
import { isLargeWrite } from '../store/write-parts.js';
import { inCleanContext } from '../support/async-context.js';
import { runToEnd } from '../support/run-to-end.js';
import type { PollingStatus } from '../telemetry/status.js';
import { readBatch } from '../writing/read-message-list.js';
import { WriteOrder } from '../writing/write-order.js';
import type { ConsumerContext, ReceiveResult } from './consumer.js';
import type { BatchHandler, EventPattern, Fitting, Handler, HandlerOptions, PayloadOf } from './handler.js';
import { HandlerDelivery } from './handler-delivery.js';
import { HandlerRegistry } from './handler-registry.js';
import { readInboxOptions, type InboxOptions, type InboxSetup } from './options.js';
import { inboxInputReader } from './read-input.js';

/**
 * Stores incoming messages, drops repeats, and runs each handler on each message until it has succeeded once.
 * `Events` maps event types to payloads, if you want them checked.
 */
export class InboxService<Events = unknown, Transaction = unknown> extends BoxService<InboxMessage, Transaction> {
  /** @internal `startRetryPolling` starts nothing before this resolves. The Nest module holds it back during the boot. */
  appStarted: Promise<unknown> = Promise.resolve();
  private readonly options: InboxSetup;
  private readonly registry: HandlerRegistry;
  private readonly readInput: Reader<NewMessage>;
  private readonly order = new WriteOrder();
  private retrying: boolean;
  /**
   * Whether polling has been asked for: by `startPolling`, or only by `startRetryPolling`, which waits for the app.
   * `stopped` is by `stopPolling` or `close`, which `startRetryPolling` does not undo.
   */
  private wanted: 'off' | 'stopped' | 'on' | 'forRetries' | 'forRetriesOnceAppStarts' = 'off';
  /** Unsubscribes from the Observables that consumers have returned from `start`. */
  private feeds: AbortController | undefined;

  constructor(options: InboxOptions<Transaction>) {
    const setup = readOptions(readInboxOptions, options, 'inbox');
    super('inbox', setup, inboxView);
    this.options = setup;
    this.registry = new HandlerRegistry(this.context);
    this.readInput = inboxInputReader(setup.config.limits, this.parts.codecs);
    this.retrying = setup.config.enableRetry;
  }

  /**
   * Stores a message unless it is a repeat. Without a transaction it has committed when this resolves, and the
   * sender may be acknowledged.
   *
   * @example await inbox.receiveMessage({ messageId: event.id, source: 'stripe', eventType: event.type, payload: event })
   */
  async receiveMessage(input: InboxMessageInput<Events>, transaction?: unknown): Promise<ReceiveResult> {
    const repeats = await this.receive([this.readInput(input, '')], transaction);
    return { duplicate: repeats.has(0) };
  }

  /** Stores messages in order: all that are not repeats, or none if it throws. `config.limits` bounds their number and size. */
  async receiveMessages(inputs: readonly InboxMessageInput<Events>[], transaction?: unknown): Promise<ReceiveResult[]> {
    const messages = readBatch(inputs, this.options.config.limits, this.readInput, (message) => message);
    const repeats = await this.receive(messages, transaction);
    return messages.map((_, index) => ({ duplicate: repeats.has(index) }));
  }

  /**
   * Adds a handler for event types or patterns. Register all of a type's handlers before polling starts: a message
   * is finished once those known at the time are done.
   *
   * @example inbox.registerHandler('order.*', async ({ payload }, { transaction }) => {}, { name: 'billing' })
   */
  registerHandler<
    Pattern extends EventPattern<Events>,
    Payload extends PayloadOf<Events, Pattern> = PayloadOf<Events, Pattern>,
    Given extends Transaction = Transaction,
  >(
    eventType: (Pattern | readonly Pattern[]) & Fitting<Events, Pattern>,
    handler: Handler<Payload, Given>,
    options?: HandlerOptions & { readonly batch?: false },
  ): void;
  registerHandler<
    Pattern extends EventPattern<Events>,
    Payload extends PayloadOf<Events, Pattern> = PayloadOf<Events, Pattern>,
    Given extends Transaction = Transaction,
  >(
    eventType: (Pattern | readonly Pattern[]) & Fitting<Events, Pattern>,
    handler: BatchHandler<Payload, Given>,
    options: HandlerOptions & { readonly batch: true | BatchOptions },
  ): void;
  registerHandler(eventType: unknown, handler: unknown, options?: unknown): void {
    this.registry.add(eventType, handler, options);
    if (this.wanted === 'forRetries' && this.isPolling()) {
      this.context.reporter.log.once(
        'A handler was registered after startRetryPolling() had started polling, so it may have missed messages that ' +
          'other handlers have finished. Register all handlers first, or use config.enableRetry.',
      );
    }
    this.parts.polling.wake();
  }

  override startPolling(): Promise<void> {
    return this.start('on');
  }

  override stopPolling(): Promise<void> {
    this.wanted = 'stopped';
    return super.stopPolling();
  }

  /**
   * Lets failed messages be retried once their backoff has passed. If polling has not been started, it starts it in the
   * background, consumers and first attempts included, and logs a failure to do so. It does not undo `stopPolling()`.
   */
  startRetryPolling(): void {
    this.retrying = true;
    this.parts.polling.wake();
    if (this.context.settings.writeOnly) {
      this.context.reporter.log.once('startRetryPolling() has no effect, because config.writeOnly runs no handlers.');
    } else if (this.wanted === 'stopped') {
      this.context.reporter.log.once('Polling has been stopped, so retries wait for startPolling() or flush().');
    } else if (this.options.enabled && this.wanted === 'off') {
      this.wanted = 'forRetriesOnceAppStarts';
      void this.appStarted.then(() => {
        if (this.wanted === 'forRetriesOnceAppStarts') void this.start('forRetries');
      });
    }
  }

  /**
   * Leaves failed messages waiting, as far as this replica is concerned. First attempts still run, unless only
   * `startRetryPolling()` had started polling.
   */
  stopRetryPolling(): void {
    this.retrying = false;
    if (!this.wanted.startsWith('forRetries')) return;
    if (this.wanted === 'forRetries') void super.stopPolling();
    this.wanted = 'off';
  }

  /** Whether this replica is polling, or about to for `startRetryPolling()`, and takes failed messages again. */
  isRetryPolling(): boolean {
    return this.retrying && (this.isPolling() || this.wanted.startsWith('forRetries'));
  }

  override close(): Promise<void> {
    this.wanted = 'stopped';
    return super.close();
  }

  override pollingStatus(): PollingStatus {
    const status = super.pollingStatus();
    const handlers = this.registry.all.filter(({ outage }) => outage.active).map(({ name }) => name);
    const consumers = this.options.consumers.flatMap((consumer, index) =>
      this.parts.polling.running && consumer.isConnected?.() === false ? [`consumers[${index}]`] : [],
    );
    return { ...status, unavailable: [...status.unavailable, ...handlers, ...consumers] };
  }

  /** @internal As `ConsumerContext.receive`. */
  async receiveEach(inputs: readonly unknown[]): ReturnType<ConsumerContext['receive']> {
    const accepted: NewMessage[] = [];
    const places = inputs.map((input) => {
      try {
        return accepted.push(this.readInput(input, '')) - 1;
      } catch (error) {
        if (error instanceof InvalidInputError) return { refused: error };
        throw error;
      }
    });
    const repeats = await this.receive(accepted, null);
    return places.map((place) => (typeof place === 'number' ? { duplicate: repeats.has(place) } : place));
  }

  /** @internal */
  protected deliveries(): Map<string, MakeDelivery> {
    const make: MakeDelivery = () =>
      new HandlerDelivery(this.context, this.registry, (stored) => this.openMessage(stored));
    return new Map([[DEFAULT_NAME, make]]);
  }

  /** @internal */
  protected openMessage(stored: StoredMessage): InboxMessage | Promise<InboxMessage> {
    if (this.parts.codecs.lacks(stored)) {
      const { eventType, contentType, schemaVersion } = stored;
      const codec = schemaVersion === null ? contentType : `${contentType}, schema version ${schemaVersion}`;
      this.context.reporter.emit({ type: 'unhandled', eventType, codec });
      throw new RetryAfterError(CODEC_WAIT_MS, 'This replica has no codec for it.');
    }
    const message = inboxView(stored, this.parts.codecs.decode(stored));
    attachStoredPayload(message, stored);
    const schema = this.options.schemas.get(stored.eventType);
    try {
      return (schema && checkSchema(schema, message.payload, 'payload'))?.then(() => message, permanently) ?? message;
    } catch (error) {
      return permanently(error);
    }
  }

  /** @internal */
  protected retryIntervalMs(): number | null {
    return this.retrying ? this.options.config.retryPollingInterval : null;
  }

  /** @internal */
  protected override async startFeeds(): Promise<void> {
    const context: ConsumerContext = {
      logger: this.context.reporter.logger,
      receive: (inputs) => this.receiveEach(inputs),
    };
    const feeds = (this.feeds = new AbortController());
    const follow = async (feed: unknown): Promise<void> => {
      try {
        await runToEnd(feed, feeds);
      } catch (error) {
        if (!feeds.signal.aborted) this.context.reporter.failed('A consumer', error);
      }
    };
    // An Observable may go on for as long as the consumer receives, so its end is not waited for.
    for (const consumer of this.options.consumers)
      await inCleanContext(async () => void follow(await consumer.start(context)));
  }

  /** @internal */
  protected override stopFeeds(): Promise<unknown> {
    const { consumers, drainTimeoutMs } = this.options;
    return Promise.all(
      consumers.map((consumer) => shutDown(this.context, 'Stopping a consumer', () => consumer.stop(), drainTimeoutMs)),
    ).finally(() => this.feeds?.abort());
  }

  private start(wanted: 'on' | 'forRetries'): Promise<void> {
    this.wanted = wanted;
    const starting = super.startPolling();
    starting.catch(() => {
      if (this.wanted === wanted) this.wanted = 'off';
    });
    return starting;
  }

  /** Resolves to the places of the repeats. */
  private async receive(messages: readonly NewMessage[], transaction: unknown): Promise<Set<number>> {
    const written = await this.order.run(transaction, undefined, isLargeWrite(messages), () =>
      this.write({ messages, onRepeat: 'skip', transaction: transaction ?? null }),
    );
    const repeats = new Set(written.map(({ index }) => index));
    for (const [index, message] of messages.entries()) {
      if (!repeats.has(index) && this.isPolling() && this.registry.routeOf(message).handlers.length === 0) {
        this.context.reporter.emit({ type: 'unhandled', eventType: message.eventType });
      }
    }
    return repeats;
  }
}
