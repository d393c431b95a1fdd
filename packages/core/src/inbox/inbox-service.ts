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
 * Stores incoming messages, drops duplicates, and runs each matching handler on each message until it has succeeded
 * once. The optional `Events` type maps event types to payloads, so that the compiler can check them.
 */
export class InboxService<Events = unknown, Transaction = unknown> extends BoxService<InboxMessage, Transaction> {
  /**
   * @internal `startRetryPolling` waits for this. The Nest module sets it to a promise for the end of the app's boot.
   */
  appStarted: Promise<unknown> = Promise.resolve();
  private readonly options: InboxSetup;
  private readonly registry: HandlerRegistry;
  private readonly readInput: Reader<NewMessage>;
  private readonly order = new WriteOrder();
  private retrying: boolean;
  /**
   * What the app has asked of polling:
   * - `off`: nothing yet, or the request was withdrawn or failed.
   * - `on`: `startPolling` was called.
   * - `forRetriesOnceAppStarts`: only `startRetryPolling` was called, and it is waiting for `appStarted`.
   * - `forRetries`: only `startRetryPolling` was called, and it has started polling.
   * - `stopped`: `stopPolling` or `close` was called. `startRetryPolling` does not undo that.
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
   * Stores a message, unless it is a duplicate. If you pass no transaction, the message is committed when this
   * resolves, and you can acknowledge it to the sender.
   *
   * @example await inbox.receiveMessage({ messageId: event.id, source: 'stripe', eventType: event.type, payload: event })
   */
  async receiveMessage(input: InboxMessageInput<Events>, transaction?: unknown): Promise<ReceiveResult> {
    const repeats = await this.receive([this.readInput(input, '')], transaction);
    return { duplicate: repeats.has(0) };
  }

  /**
   * Stores several messages in order, and skips the duplicates. If it throws, none is stored. `config.limits` limits
   * their number and size.
   */
  async receiveMessages(inputs: readonly InboxMessageInput<Events>[], transaction?: unknown): Promise<ReceiveResult[]> {
    const messages = readBatch(inputs, this.options.config.limits, this.readInput, (message) => message);
    const repeats = await this.receive(messages, transaction);
    return messages.map((_, index) => ({ duplicate: repeats.has(index) }));
  }

  /**
   * Adds a handler for event types or patterns. Register all the handlers of a type before polling starts, because a
   * message is finished as soon as the handlers that are registered at that time are done with it.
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
   * Turns retries on, so that failed messages are retried once their backoff has passed.
   *
   * If polling has not been started, this starts it in the background, including consumers and first attempts, and logs
   * an error if that fails. It does not restart polling after `stopPolling()`.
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
   * Turns retries off in this replica, so that it leaves failed messages waiting. First attempts still run, unless
   * polling was started only by `startRetryPolling()`, in which case it stops.
   */
  stopRetryPolling(): void {
    this.retrying = false;
    if (!this.wanted.startsWith('forRetries')) return;
    if (this.wanted === 'forRetries') void super.stopPolling();
    this.wanted = 'off';
  }

  /** Whether retries are on, and this replica is polling or `startRetryPolling()` is about to start it. */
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

  /** @internal Implements `ConsumerContext.receive`. */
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
    // An Observable may run for as long as the consumer receives, so the start does not wait for it to complete.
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

  /** Stores the messages, and resolves to the indexes of the duplicates among them. */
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
