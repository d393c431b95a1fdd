import { BoxService } from '../box/box-service.js';
import { DEFAULT_NAME } from '../config/names.js';
import { policyOf } from '../config/policy.js';
import { callable, readOptions, text, type Reader } from '../config/readers.js';
import type { MakeDelivery } from '../engine/delivery.js';
import { ConfigurationError, TransactionRequiredError } from '../errors.js';
import { checkAll, type PayloadCheck } from '../message/check-payload.js';
import type { CreatedMessage, OutboxMessage, OutboxMessageInput } from '../message/messages.js';
import type { StoredMessage } from '../message/records.js';
import { openOutboxMessage, outboxView } from '../message/views.js';
import { requireTransactions } from '../store/capabilities.js';
import { AsyncVariable } from '../support/async-variable.js';
import { ambientTransaction, reportWriteCall } from '../writing/ambient-transaction.js';
import { readMessageList } from '../writing/read-message-list.js';
import { Tenants } from '../writing/tenants.js';
import { CallDelivery } from './calls/call-delivery.js';
import { CallTargets } from './calls/call-targets.js';
import { Scheduler, type Scheduled, type ScheduleOptions } from './calls/scheduler.js';
import { Collection, type CollectionParts, type MessageCollector } from './collection.js';
import { allDestinations, CALLS_DESTINATION, ELSEWHERE, type KnownDestination } from './destinations.js';
import {
  readOutboxOptions,
  readPublisher,
  type OutboxOptions,
  type OutboxSetup,
  type PublisherSource,
} from './options.js';
import { NO_TRANSACTION, OutboxWriter } from './outbox-writer.js';
import { PublishDelivery } from './publish-delivery.js';
import { outboxInputReader, type OutboxWrite } from './read-input.js';
import { Router, routingOf } from './routing.js';

/**
 * Stores messages in your transactions, and publishes each once its transaction has committed. The optional `Events`
 * type maps event types to payloads, so that the compiler can check them.
 */
export class OutboxService<Events = unknown, Transaction = unknown> extends BoxService<OutboxMessage, Transaction> {
  private readonly options: OutboxSetup;
  private readonly destinations: ReadonlyMap<string, KnownDestination<PublisherSource>>;
  private readonly router: Router;
  private readonly readInput: Reader<OutboxWrite>;
  private readonly check: PayloadCheck;
  private readonly calls: CallTargets;
  private readonly scheduler: Scheduler;
  private readonly writer: OutboxWriter;
  private readonly collections = new AsyncVariable<Collection>();

  constructor(options: OutboxOptions<Transaction>) {
    const setup = readOptions(readOutboxOptions, options, 'outbox');
    requireTransactions(setup.repository, 'an outbox', 'Keep the outbox in the database that holds your data.');
    super('outbox', setup, outboxView);
    this.options = setup;
    this.destinations = allDestinations(setup.publisher, setup.destinations);
    if (this.destinations.size + setup.deferrables.length === 0 && setup.enabled && !setup.config.writeOnly) {
      throw new ConfigurationError(
        'Event Forge: the outbox has no publisher. Set the publisher option, for example to RabbitMQPublisher; or, if ' +
          'another process delivers for this one, set outbox.config.writeOnly.',
      );
    }
    // A disabled box may have no publishers, so its routes are not checked. Its writes should fail because it is
    // disabled, and not for lack of a route.
    const routing = routingOf(this.destinations, setup.enabled ? setup.routes : undefined);
    this.router = new Router(routing, setup.config.writeOnly || !setup.enabled);
    const tenants = new Tenants(this.context, this.parts.codecs, setup);
    this.readInput = outboxInputReader(setup.config, this.router, tenants, this.context.capture, this.parts.codecs);
    this.check = this.parts.checkPayload;
    this.writer = new OutboxWriter(this.context, this.parts.reservations, (request) => this.write(request));
    this.calls = new CallTargets(setup.deferrables);
    this.scheduler = new Scheduler(
      this.context,
      setup.config,
      tenants,
      this.calls,
      this.writer.storeOne.bind(this.writer),
    );
  }

  /**
   * Stores a message in an open transaction. The transaction may be left out inside `withTransaction` or an inbox
   * handler. Bad input is refused before any SQL runs.
   *
   * @example await outbox.createMessage({ eventType: 'order.placed', payload: order }, manager)
   */
  async createMessage(input: OutboxMessageInput<Events>, transaction?: unknown): Promise<CreatedMessage> {
    const write = this.readInput(input, '');
    return this.writer.storeOne(write, transaction, this.check(write.message));
  }

  /** Stores several messages in order. If it throws, none is stored. `config.limits` limits their number and size. */
  async createMessages(
    inputs: readonly OutboxMessageInput<Events>[],
    transaction?: unknown,
  ): Promise<CreatedMessage[]> {
    const writes = this.readMessageList(inputs, this.readInput);
    return this.writer.storeAll(
      writes,
      transaction,
      checkAll(writes, ({ message }, index) => this.check(message, index)),
    );
  }

  /**
   * Runs `work`, and then stores what it has added to the collector, in one write. If `work` throws, nothing is
   * stored. The transaction is found as for `createMessage`.
   *
   * @example await outbox.collect(async (messages) => { messages.add({ eventType, payload }); }, manager)
   */
  async collect<Result>(
    work: (collector: MessageCollector<Events>) => Result | Promise<Result>,
    transaction?: unknown,
  ): Promise<Result> {
    callable()(work, "collect's first argument");
    if (transaction !== NO_TRANSACTION) reportWriteCall(this.context.store);
    const { check, readInput: read } = this;
    const { codecs } = this.parts;
    const store: CollectionParts['store'] = (writes, given, pendingCheck) => {
      const withinLimits = this.readMessageList(writes, (write) => write as OutboxWrite);
      return this.writer.storeAll(withinLimits, given, pendingCheck);
    };
    const ambient = (): unknown => ambientTransaction(this.context.store);
    const collection = new Collection({ codecs, check, read, store, ambientTransaction: ambient }, transaction);
    return collection.run(() => this.collections.run(collection, () => work(collection)));
  }

  /** Returns the collector of the innermost `collect` call that the caller is running in. Throws if there is none. */
  collector(): MessageCollector<Events> {
    const collection = this.collections.getStore();
    if (collection) return collection;
    throw new TransactionRequiredError('collector() was called outside collect(), where nothing would be written.');
  }

  /**
   * Schedules a method call to run after the transaction commits. It returns an object with the methods of the class,
   * and calling one of them stores the call. The real method must have `@Deferrable`.
   *
   * @example await outbox.schedule(MailService, { transaction: manager }).sendWelcome(user.id)
   */
  schedule<Service extends object>(
    type: abstract new (...dependencies: never[]) => Service,
    options?: ScheduleOptions,
  ): Scheduled<Service> {
    return this.scheduler.createCallRecorder(type, options) as Scheduled<Service>;
  }

  /**
   * Returns the destinations that a message of this type goes to, unless it names its own. An empty list means that the
   * message would be refused.
   */
  destinationsOf(eventType: string): string[] {
    return [...this.router.destinationsOf(text(Infinity)(eventType, 'eventType'))];
  }

  /** @internal Whether `withTransaction` would join a transaction here, rather than commit one of its own. */
  isInTransaction(): boolean {
    return ambientTransaction(this.context.store) !== undefined;
  }

  /** @internal */
  protected deliveries(): Map<string, MakeDelivery> {
    const deliveries = new Map<string, MakeDelivery>();
    for (const [destination, { publisher: source, ...own }] of this.destinations) {
      if (source === ELSEWHERE) continue;
      const path = destination === DEFAULT_NAME ? 'publisher' : `destinations.${destination}`;
      deliveries.set(destination, async () => {
        const publisher = readOptions(readPublisher, typeof source === 'function' ? await source() : source, path);
        const policy = policyOf(this.context.settings, own);
        const { hooks } = this.options;
        return new PublishDelivery(this.context, {
          name: destination,
          publisher,
          policy,
          hooks,
          middleware: this.context.middleware,
          codecs: this.parts.codecs,
        });
      });
    }
    if (this.options.deferrables.length > 0)
      deliveries.set(CALLS_DESTINATION, () => new CallDelivery(this.context, this.calls));
    return deliveries;
  }

  /** @internal */
  protected openMessage(stored: StoredMessage): OutboxMessage {
    return openOutboxMessage(stored, this.parts.codecs);
  }

  /** @internal */
  protected retryIntervalMs(): number {
    return this.context.settings.pollingIntervalMs;
  }

  private readMessageList(inputs: unknown, read: Reader<OutboxWrite>): OutboxWrite[] {
    return readMessageList(inputs, this.options.config.limits, read, ({ message }) => message);
  }
}
