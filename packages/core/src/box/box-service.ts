import type { Observable } from 'rxjs';
import { MAX_NAME_BYTES, type BoxKind, type BoxSettings } from '../config/box-config.js';
import { DEFAULT_NAME } from '../config/names.js';
import { integer, optional, section, text } from '../config/readers.js';
import type { BoxContext } from '../engine/context.js';
import type { MakeDelivery } from '../engine/delivery.js';
import type { Dispatcher } from '../engine/dispatcher.js';
import { ConfigurationError } from '../errors.js';
import { Lifecycle } from '../lifecycle/lifecycle.js';
import { Polling, type BoxHooks } from '../lifecycle/polling.js';
import { sweep, type SweepCounts } from '../lifecycle/sweeper.js';
import { Codecs } from '../message/codecs.js';
import type { Message as CommonMessage } from '../message/messages.js';
import type { StoredMessage } from '../message/records.js';
import type { MessageFilter, MessageQuery } from '../queries/filter.js';
import { Shelves, type DeadLetters, type History, type MessageRecord } from '../queries/message-queries.js';
import { pausesOf, setPaused } from '../queries/pauses.js';
import { requireTransactions } from '../store/capabilities.js';
import type { MessageStore } from '../store/message-store.js';
import type { BoxStats, Repeat } from '../store/requests.js';
import type { ReservationStore } from '../store/reservation-store.js';
import { inBackground } from '../support/async-context.js';
import { describeError, errorLine } from '../support/describe-error.js';
import { guardLogger } from '../support/logger.js';
import { refuseUnstarted } from '../support/run-to-end.js';
import { ErrorHook } from '../telemetry/error-hook.js';
import type { BoxEvent } from '../telemetry/events.js';
import { Probes } from '../telemetry/instrumentation.js';
import { boxOf } from '../telemetry/replica-report.js';
import { Reporter } from '../telemetry/reporter.js';
import type { PollingStatus } from '../telemetry/status.js';
import { Tally, type OutcomeCounts } from '../telemetry/tally.js';
import { ambientTransaction, withAmbientTransaction } from '../writing/ambient-transaction.js';
import { Reservations } from '../writing/reservations.js';
import { Writer, type Write } from '../writing/writer.js';
import type { BoxSetup } from './options.js';
import { pull, type ClaimedMessage, type ClaimOptions } from './pull.js';
import type { ResettableBox } from './resettable.js';

interface Setup extends BoxSetup {
  readonly config: BoxSettings;
  readonly hooks: BoxHooks;
  readonly reservations?: ReservationStore;
}

const readStatsOptions = section({ cap: optional(integer(1, 1_000_000_000)) });

/** Everything that an outbox and an inbox have in common. */
export abstract class BoxService<Message extends CommonMessage, Transaction> {
  /** Tells the two services apart. */
  readonly kind: 'outbox' | 'inbox';
  /** `default` unless the options gave one. */
  readonly name: string;
  /** What happens in this box in this process. A subscriber that throws harms nothing. */
  readonly events$: Observable<BoxEvent>;
  /** Lists, replays and resolves the messages that have failed for good. */
  readonly deadLetters: DeadLetters<Message>;
  /** Empty unless `config.retention.historySeconds` is set. */
  readonly history: History<Message>;
  /** @internal */
  protected readonly context: BoxContext;
  /** @internal */
  protected readonly polling: Polling;
  /** @internal */
  protected readonly codecs: Codecs;
  /** @internal */
  protected readonly reservations: Reservations | undefined;
  private readonly writer: Writer;
  private readonly shelves: Shelves<Message>;
  private readonly lifecycle: Lifecycle;

  /** @internal */
  protected constructor(
    kind: BoxKind,
    private readonly setup: Setup,
    view: (stored: StoredMessage, payload: unknown) => Message,
  ) {
    const { name, repository: store, config: settings, hooks, drainTimeoutMs } = setup;
    const box = boxOf(`${kind}:${name}`, settings);
    const logger = guardLogger(setup.logger, name === DEFAULT_NAME ? kind : box.box);
    const reporter = new Reporter(box.box, logger, () => this.retryIntervalMs() !== null);
    if (setup.onError) reporter.errorHook = new ErrorHook(setup.onError, { kind, box: box.box }, reporter.log);
    this.kind = kind;
    this.name = name;
    this.events$ = reporter.events$;
    this.context = {
      store,
      box,
      settings,
      reporter,
      ready: (): Promise<void> => this.lifecycle.prepare(),
      retryIntervalMs: (): number | null => this.retryIntervalMs(),
      announce: (): void => {
        this.polling.wake();
        // One announcement serves many writes, so it belongs to the request and the trace of none.
        inBackground(() => store.announce(box));
      },
    };
    this.reservations =
      setup.enabled && setup.reservations ? new Reservations(this.context, setup.reservations) : undefined;
    this.lifecycle = new Lifecycle(this.context, {
      enabled: setup.enabled,
      reservations: this.reservations,
      deliveries: (): ReadonlyMap<string, MakeDelivery> => this.deliveries(),
      stopPolling: (): Promise<void> => this.polling.stop(),
    });
    this.polling = new Polling(this.context, {
      dispatchers: this.lifecycle.dispatchers,
      hooks,
      drainTimeoutMs,
      startFeeds: (): Promise<void> => this.startFeeds(),
      stopFeeds: (): Promise<unknown> => this.stopFeeds(),
    });
    this.writer = new Writer(this.context, () => this.lifecycle.openStores(), this.reservations);
    this.codecs = new Codecs(setup.codecs, settings.limits);
    this.shelves = new Shelves(this.context, this.codecs, view);
    this.deadLetters = this.shelves.deadLetters;
    this.history = this.shelves.history;
  }

  /** @internal The store, unless the box is disabled and must not touch it. */
  get enabledStore(): MessageStore | undefined {
    return this.setup.enabled ? this.context.store : undefined;
  }

  /** @internal How often polling has been told to stop. */
  get stopCalls(): number {
    return this.polling.stopCalls;
  }

  /** @internal For `resetEventForge`. */
  get resettable(): ResettableBox | undefined {
    if (!this.setup.enabled) return undefined;
    return {
      context: this.context,
      reservations: this.setup.reservations,
      open: () => this.lifecycle.openStores(),
      handedOver: async () => this.reservations?.handedOver(),
      suspend: (drainMs, work) => this.polling.suspend(drainMs, work),
    };
  }

  /** Connects, and migrates or verifies the schema. The first call that needs the store does this unasked. */
  async open(): Promise<void> {
    this.attachProbes();
    if (this.setup.enabled) await this.lifecycle.prepare();
  }

  /** Drains, then frees everything that the box holds. Messages can still be written afterwards. */
  close(): Promise<void> {
    return this.logged('close()', this.lifecycle.close());
  }

  /**
   * Opens the box if need be, and works in the background until `stopPolling()`. A second call does nothing. If it
   * fails, it logs why and rejects, and nothing polls; left without an `await`, it does not end the process.
   */
  startPolling(): Promise<void> {
    const start = async (): Promise<void> => {
      this.lifecycle.refuseIfClosed();
      this.attachProbes();
      if (this.setup.enabled) await this.polling.start();
    };
    const [during, starting] = ['startPolling()', start()];
    // No dispatcher runs yet that would tell `onError` of it.
    starting.catch((error: unknown) => {
      this.context.reporter.errorHook?.emitted({ type: 'error', during, error: describeError(error) }, { error });
    });
    return this.logged(during, starting);
  }

  /** Resolves once running attempts have ended and been saved, or `drainTimeoutMs` has passed. */
  stopPolling(): Promise<void> {
    return this.logged('stopPolling()', this.polling.stop());
  }

  /** Also true during an outage or a pause; never in a write-only box. */
  isPolling(): boolean {
    return this.polling.running && !this.context.settings.writeOnly;
  }

  /**
   * Processes what is due and returns, whether or not polling is on; what falls due meanwhile waits until then. It
   * returns early at an outage or a pause.
   */
  flush(): Promise<OutcomeCounts> {
    return this.logged(
      'flush()',
      this.onEachDispatcher((dispatcher) => dispatcher.flush()),
    );
  }

  /**
   * Processes one message at once, due or not, for each of its destinations. All counts are 0 if it is gone, dead, in
   * flight, behind its key or paused, or if a suspect is about to run alone.
   */
  processNow(id: string): Promise<OutcomeCounts> {
    const run = async (): Promise<OutcomeCounts> => {
      const wanted = text(MAX_NAME_BYTES)(id, 'id');
      return this.onEachDispatcher((dispatcher) => dispatcher.processNow(wanted));
    };
    return this.logged('processNow()', run());
  }

  /** Leases due messages to you, for work that is not a handler or a publisher. */
  claim(options?: ClaimOptions): Promise<ClaimedMessage<Message>[]> {
    this.attachProbes();
    return pull(this.context, options, (stored) => this.openMessage(stored));
  }

  /**
   * Runs `work` in a transaction that commits if it resolves. Inside, `createMessage` needs no second argument.
   * Within another such call, or a handler, it joins that transaction.
   */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- an injected service cannot know the type
  async withTransaction<Result, Given extends Transaction = Transaction>(
    work: (transaction: Given) => Promise<Result>,
  ): Promise<Result> {
    const { store } = this.context;
    requireTransactions(store, 'withTransaction', "Use your database's own way to open one.");
    const ambient = ambientTransaction(store);
    const run = async (transaction: unknown): Promise<Result> =>
      refuseUnstarted(await work(transaction as Given), 'withTransaction');
    if (ambient !== undefined) return run(ambient);
    if (this.setup.enabled) await this.lifecycle.openStores();
    return store.transaction((transaction) => withAmbientTransaction(store, transaction, () => run(transaction)));
  }

  /** Exact counts, across replicas. With a `cap`, counting may stop there, so its cost is bounded. */
  async stats(options?: { readonly cap?: number }): Promise<BoxStats> {
    const { cap } = readStatsOptions(options, 'options');
    await this.lifecycle.prepare();
    return this.context.store.stats(this.context.box, cap);
  }

  /** What this replica knows of the box. It does not ask the store. */
  pollingStatus(): PollingStatus {
    const { writeOnly } = this.context.settings;
    return { enabled: this.setup.enabled, writeOnly, polling: this.isPolling(), ...this.polling.status() };
  }

  /** One page of the messages that are still in the box, oldest first. */
  find(filter?: MessageQuery): Promise<MessageRecord<Message>[]> {
    return this.shelves.list(filter);
  }

  /** Removes messages that are waiting; not those in flight, nor dead letters. Resolves to how many. */
  cancel(idOrFilter: string | MessageFilter): Promise<number> {
    return this.shelves.change('cancel', idOrFilter);
  }

  /** Stops every replica from claiming, for one destination or all, until `resume`. What is in flight finishes. */
  pause(destination?: string): Promise<void> {
    return setPaused(this.context, destination, true);
  }

  /** Undoes the `pause` call that had the same argument. */
  resume(destination?: string): Promise<void> {
    return setPaused(this.context, destination, false);
  }

  /** What is paused: the names of destinations, and `*` for the whole box. */
  paused(): Promise<string[]> {
    return pausesOf(this.context);
  }

  /** Deletes what has outlived `config.retention`. Polling does this by itself. */
  async sweep(): Promise<SweepCounts> {
    await this.lifecycle.prepare();
    return sweep(this.context);
  }

  /** @internal What makes the delivery step of each destination. */
  protected abstract deliveries(): ReadonlyMap<string, MakeDelivery>;
  /** @internal Decodes a message for whoever is to work on it. */
  protected abstract openMessage(stored: StoredMessage): Message | Promise<Message>;
  /** @internal */
  protected abstract retryIntervalMs(): number | null;

  /** @internal */
  protected startFeeds(): Promise<void> {
    return Promise.resolve();
  }

  /** @internal */
  protected stopFeeds(): Promise<unknown> {
    return Promise.resolve();
  }

  /** @internal */
  protected write(write: Write): Promise<readonly Repeat[]> {
    this.attachProbes();
    return this.writer.write(write);
  }

  /** Attached at first use, so that a scrape never opens a box that was only made to check its options. */
  private attachProbes(): void {
    const { enabled, telemetry, config } = this.setup;
    if (!enabled || telemetry.length === 0) return;
    this.context.probes ??= new Probes(telemetry, this, config.limits.metadataBytes, this.context.reporter.log);
  }

  /**
   * For a call that apps often leave without an `await`. Logging its failure counts as handling the rejection, so
   * Node.js does not end the process, but whoever awaits the call still gets the error.
   */
  private logged<Result>(name: string, call: Promise<Result>): Promise<Result> {
    call.catch((error: unknown) => {
      this.context.reporter.log.limited(name, 'error', `${name} failed. ${errorLine(error)}`);
    });
    return call;
  }

  private async onEachDispatcher(work: (dispatcher: Dispatcher) => Promise<OutcomeCounts>): Promise<OutcomeCounts> {
    if (this.context.settings.writeOnly) {
      throw new ConfigurationError(`${this.context.box.box} has config.writeOnly, so it processes nothing here.`);
    }
    this.attachProbes();
    await this.lifecycle.prepare();
    this.lifecycle.refuseIfClosed();
    const total = new Tally();
    for (const result of await Promise.all(this.lifecycle.dispatchers.map(work))) total.add(result);
    return total.result;
  }
}
