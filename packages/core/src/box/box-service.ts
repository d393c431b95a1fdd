import type { Observable } from 'rxjs';
import { MAX_NAME_BYTES, type BoxKind } from '../config/box-config.js';
import { integer, optional, section, text } from '../config/readers.js';
import type { BoxContext } from '../engine/context.js';
import type { MakeDelivery } from '../engine/delivery.js';
import type { Dispatcher } from '../engine/dispatcher.js';
import { sweep, type SweepCounts } from '../lifecycle/sweeper.js';
import type { Message as CommonMessage } from '../message/messages.js';
import type { StoredMessage } from '../message/records.js';
import { deadLettersOf, type DeadLetters } from '../queries/dead-letters.js';
import type { MessageFilter, MessageQuery } from '../queries/filter.js';
import { historyOf, type History } from '../queries/history.js';
import { Shelves, type MessageRecord } from '../queries/message-queries.js';
import { pausesOf, setPaused } from '../queries/pauses.js';
import type { MessageStore } from '../store/message-store.js';
import type { BoxStats, Repeat } from '../store/requests.js';
import { describeError } from '../support/describe-error.js';
import type { BoxEvent } from '../telemetry/events.js';
import type { PollingStatus } from '../telemetry/status.js';
import type { OutcomeCounts } from '../telemetry/tally.js';
import { joinOrBeginTransaction } from '../writing/ambient-transaction.js';
import type { Write } from '../writing/writer.js';
import { assembleBox, type BoxParts, type SharedSetup } from './box-parts.js';
import { pull, type ClaimedMessage, type ClaimOptions } from './pull.js';
import type { ResettableBox } from './resettable.js';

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
  protected readonly parts: BoxParts;
  private readonly queries: Shelves<Message>;

  /** @internal */
  protected constructor(
    kind: BoxKind,
    private readonly setup: SharedSetup,
    view: (stored: StoredMessage, payload: unknown) => Message,
  ) {
    this.parts = assembleBox(kind, setup, {
      deliveries: () => this.deliveries(),
      retryIntervalMs: () => this.retryIntervalMs(),
      startFeeds: () => this.startFeeds(),
      stopFeeds: () => this.stopFeeds(),
    });
    this.context = this.parts.context;
    this.queries = new Shelves(this.context, this.parts.codecs, view);
    this.kind = kind;
    this.name = setup.name;
    this.events$ = this.context.reporter.events$;
    this.deadLetters = deadLettersOf(this.queries);
    this.history = historyOf(this.queries);
  }

  /** @internal The store, unless the box is disabled and must not touch it. */
  get enabledStore(): MessageStore | undefined {
    return this.setup.enabled ? this.context.store : undefined;
  }

  /** @internal How often polling has been told to stop. */
  get stopCalls(): number {
    return this.parts.polling.stopCalls;
  }

  /** @internal For `resetEventForge`. */
  get resettable(): ResettableBox | undefined {
    return this.parts.resettable;
  }

  /** Connects, and migrates or verifies the schema. The first call that needs the store does this unasked. */
  async open(): Promise<void> {
    this.parts.attachTelemetry(this);
    if (this.setup.enabled) await this.parts.lifecycle.prepare();
  }

  /** Drains, then frees everything that the box holds. Messages can still be written afterwards. */
  close(): Promise<void> {
    return this.context.reporter.logIfRejected('close()', this.parts.lifecycle.close());
  }

  /**
   * Opens the box if need be, and works in the background until `stopPolling()`. A second call does nothing. If it
   * fails, it logs why and rejects, and nothing polls; left without an `await`, it does not end the process.
   */
  startPolling(): Promise<void> {
    const start = async (): Promise<void> => {
      this.parts.lifecycle.refuseIfClosed();
      this.parts.attachTelemetry(this);
      if (this.setup.enabled) await this.parts.polling.start();
    };
    const [during, starting] = ['startPolling()', start()];
    // No dispatcher runs yet that would tell `onError` of it.
    starting.catch((error: unknown) => {
      this.context.reporter.errorHook?.emitted({ type: 'error', during, error: describeError(error) }, { error });
    });
    return this.context.reporter.logIfRejected(during, starting);
  }

  /** Resolves once running attempts have ended and been saved, or `drainTimeoutMs` has passed. */
  stopPolling(): Promise<void> {
    return this.context.reporter.logIfRejected('stopPolling()', this.parts.polling.stop());
  }

  /** Also true during an outage or a pause; never in a write-only box. */
  isPolling(): boolean {
    return this.parts.polling.running && !this.context.settings.writeOnly;
  }

  /**
   * Processes what is due and returns, whether or not polling is on; what falls due meanwhile waits until then. It
   * returns early at an outage or a pause.
   */
  flush(): Promise<OutcomeCounts> {
    const flushing = this.onEachDispatcher((dispatcher) => dispatcher.flush());
    return this.context.reporter.logIfRejected('flush()', flushing);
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
    return this.context.reporter.logIfRejected('processNow()', run());
  }

  /** Leases due messages to you, for work that is not a handler or a publisher. */
  claim(options?: ClaimOptions): Promise<ClaimedMessage<Message>[]> {
    this.parts.attachTelemetry(this);
    return pull(this.context, options, (stored) => this.openMessage(stored));
  }

  /**
   * Runs `work` in a transaction that commits if it resolves. Inside, `createMessage` needs no second argument.
   * Within another such call, or a handler, it joins that transaction.
   */
  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- an injected service cannot know the type
  withTransaction<Result, Given extends Transaction = Transaction>(
    work: (transaction: Given) => Promise<Result>,
  ): Promise<Result> {
    const open = this.setup.enabled ? (): Promise<void> => this.parts.lifecycle.openStores() : undefined;
    return joinOrBeginTransaction(this.context.store, open, (transaction) => work(transaction as Given));
  }

  /** Exact counts, across replicas. With a `cap`, counting may stop there, so its cost is bounded. */
  async stats(options?: { readonly cap?: number }): Promise<BoxStats> {
    const { cap } = readStatsOptions(options, 'options');
    await this.parts.lifecycle.prepare();
    return this.context.store.stats(this.context.box, cap);
  }

  /** What this replica knows of the box. It does not ask the store. */
  pollingStatus(): PollingStatus {
    const { writeOnly } = this.context.settings;
    return { enabled: this.setup.enabled, writeOnly, polling: this.isPolling(), ...this.parts.polling.status() };
  }

  /** One page of the messages that are still in the box, oldest first. */
  find(filter?: MessageQuery): Promise<MessageRecord<Message>[]> {
    return this.queries.list(filter);
  }

  /** Removes messages that are waiting; not those in flight, nor dead letters. Resolves to how many. */
  cancel(idOrFilter: string | MessageFilter): Promise<number> {
    return this.queries.change('cancel', idOrFilter);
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
    await this.parts.lifecycle.prepare();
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
    this.parts.attachTelemetry(this);
    return this.parts.writer.write(write);
  }

  private async onEachDispatcher(work: (dispatcher: Dispatcher) => Promise<OutcomeCounts>): Promise<OutcomeCounts> {
    this.parts.lifecycle.refuseIfWriteOnly();
    this.parts.attachTelemetry(this);
    return this.parts.lifecycle.onEachDispatcher(work);
  }
}
