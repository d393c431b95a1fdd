import { createHash } from 'node:crypto';
import {
  InboxService,
  NO_TRANSACTION,
  OutboxService,
  type BatchOptions,
  type BoxConfig,
  type InboxOptions,
  type Logger,
  type OutboxOptions,
  type Publisher,
} from '../../../../core/src/index.js';
import { same } from '../assertions.js';
import { HOUR } from '../fixtures.js';
import type { TestRun } from '../test-run.js';
import { message } from './inputs.js';
import { SpiedStore } from './spied-store.js';
import { TestBox, type BoxParts } from './test-box.js';
import { Latch, recorded, recordedBatch, type BatchWork, type Work } from './work.js';

/** A message id derived from the payload. It is a hash, because ids are logged and payloads must not be. */
const idFor = (payload: string): string => createHash('sha256').update(payload).digest('hex');

/** With these settings, no poll, lease expiry or retry happens during a test unless the test causes it. */
const CONFIG: BoxConfig = {
  pollingIntervalMs: 60_000,
  leaseSeconds: HOUR / 1000,
  backoffBaseSeconds: HOUR / 1000,
  maxBackoffSeconds: HOUR / 1000,
  jitter: 0,
  concurrency: 3,
};

export interface Behaviour {
  /** Use the harness's second store, as another process would. */
  readonly replica?: boolean;
  readonly work?: Work;
  readonly batch?: BatchOptions & { readonly work?: BatchWork };
}

export type OutboxSetup = Behaviour & Omit<OutboxOptions, 'repository'>;
export type InboxSetup = Behaviour & Omit<InboxOptions, 'repository'> & { readonly handler?: false };
export type BoxSetup = Behaviour &
  Pick<InboxOptions, 'name' | 'enabled' | 'hooks' | 'drainTimeoutMs'> & { readonly config?: BoxConfig };

/**
 * Creates the services of one test. Two outboxes, or two inboxes, are replicas of one box unless their names differ.
 */
export class TestApp {
  /** Set by a test that makes background work fail. Otherwise an `error` event fails the test. */
  expectsErrors = false;
  private readonly name: string;
  private readonly boxes: TestBox[] = [];
  private readonly latches: Latch[] = [];

  private constructor(readonly run: TestRun) {
    this.name = run.uniqueName();
  }

  static async run(run: TestRun, test: (app: TestApp) => Promise<void>): Promise<void> {
    const app = new TestApp(run);
    try {
      await test(app);
    } finally {
      for (const latch of app.latches) latch.open();
      await Promise.all(app.boxes.map(({ service }) => service.close()));
    }
    if (!app.expectsErrors)
      same(
        app.boxes.flatMap((box) => box.emitted('error')),
        [],
      );
  }

  /** Config for a box that must notice another process's writes. It polls often, unless the store can announce them. */
  get promptConfig(): BoxConfig {
    return this.run.store.capabilities.announcements ? {} : { pollingIntervalMs: 100 };
  }

  /** Other writes are going to be made while a handler runs. On a single writer, handlers then get no transaction. */
  writesBesideHandlers(): void {
    if (this.run.store.capabilities.singleWriter) this.run.handlersHaveTransactions = false;
  }

  latch(): Latch {
    this.writesBesideHandlers();
    const latch = new Latch();
    this.latches.push(latch);
    return latch;
  }

  outbox({ replica, work, batch, ...given }: OutboxSetup = {}): TestBox<OutboxService> {
    const { options, ...parts } = this.parts('outbox', given.name, replica);
    const publisher: Publisher = { publish: recorded(parts.calls, work) };
    const { work: batchWork, ...batching } = batch ?? {};
    const service = new OutboxService({
      publisher: batch
        ? { ...publisher, batch: batching, publishBatch: recordedBatch(parts.calls, batchWork) }
        : publisher,
      ...given,
      ...options,
      config: { ...CONFIG, ...given.config },
    });
    return this.add(service, {
      ...parts,
      write: (inputs, transaction) => service.createMessages(inputs.map(message), transaction ?? NO_TRANSACTION),
    });
  }

  /** Creates an inbox with retry on. It has one handler for every event type, unless `handler` is false. */
  inbox({ replica, work, batch, handler, ...given }: InboxSetup = {}): TestBox<InboxService> {
    const { options, ...parts } = this.parts('inbox', given.name, replica);
    const config = { ...CONFIG, enableRetry: true, retryPollingInterval: 60_000, ...given.config };
    const service = new InboxService({ ...given, ...options, config });
    const { work: batchWork, ...batching } = batch ?? {};
    const main = { name: 'main', transactional: this.run.handlersHaveTransactions };
    if (batch) service.registerHandler('*', recordedBatch(parts.calls, batchWork), { ...main, batch: batching });
    else if (handler !== false) service.registerHandler('*', recorded(parts.calls, work), main);
    return this.add(service, {
      ...parts,
      write: (inputs, transaction) =>
        service.receiveMessages(
          inputs.map(message).map((input) => ({ ...input, source: 'test', messageId: idFor(input.payload) })),
          transaction,
        ),
    });
  }

  private parts(
    kind: string,
    suffix: string | undefined,
    replica: boolean | undefined,
  ): Omit<BoxParts, 'write'> & { options: Pick<InboxOptions, 'name' | 'repository' | 'logger'> } {
    const name = `${this.name}${suffix ?? ''}`;
    const spy = new SpiedStore(replica ? this.run.replica : this.run.store);
    const logs: string[] = [];
    const log = (line: string): void => void logs.push(line);
    const logger: Logger = { log, warn: log, error: log };
    const queue = this.run.newQueue().with({ box: `${kind}:${name}` });
    return { spy, queue, logs, calls: [], options: { name, repository: spy.store, logger } };
  }

  private add<Service extends OutboxService | InboxService>(service: Service, parts: BoxParts): TestBox<Service> {
    const box = new TestBox(service, parts);
    this.boxes.push(box);
    return box;
  }
}
