import { randomUUID } from 'node:crypto';
import { afterEach, beforeEach } from '@jest/globals';
import { MongoClient, type Document, type MongoClientOptions } from 'mongodb';
import {
  InboxService,
  OutboxService,
  type InboxConfig,
  type OutboxConfig,
  type Publisher,
} from '../../../core/src/index.js';
import { MongoDbInboxRepository, MongoDbOutboxRepository, type MongoDbOptions } from '../src/index.js';

export const order = { eventType: 'order.placed', payload: { card: 'secret' } };
export const incoming = (messageId: string) => ({ ...order, source: 'shop', messageId });

/** Gives each test boxes of its own, and closes them and its clients after it. Create it inside the suite. */
export class MongoDbBoxes {
  /** The name of this test's boxes, and of a collection for its app's writes. */
  name = '';
  logs: string[] = [];
  private readonly logger = {
    log() {},
    warn: (line: string) => this.logs.push(line),
    error: (line: string) => this.logs.push(line),
  };
  private readonly cleanups: (() => unknown)[] = [];

  constructor(private readonly url: () => string) {
    beforeEach(() => {
      this.name = randomUUID();
      this.logs = [];
    });
    afterEach(async () => {
      for (const cleanup of this.cleanups.splice(0).reverse()) await cleanup();
    });
  }

  defer(cleanup: () => unknown): void {
    this.cleanups.push(cleanup);
  }

  /** Its `appName` is the test's name, so that a fail point can leave other clients alone. */
  client(options: MongoClientOptions = {}, url = this.url()): MongoClient {
    const client = new MongoClient(url, { appName: this.name, ...options });
    this.defer(() => client.close());
    return client;
  }

  orders(client: MongoClient) {
    return client.db().collection<{ _id: string; count?: number }>(this.name);
  }

  async outbox(
    client: MongoClient,
    config: OutboxConfig = {},
    options: MongoDbOptions & { publisher?: Publisher } = {},
  ) {
    const { publisher = { publish() {} }, ...rest } = options;
    const repository = new MongoDbOutboxRepository(client.db(), rest);
    return this.open(new OutboxService({ name: this.name, repository, publisher, config, logger: this.logger }));
  }

  async inbox(client: MongoClient, config: InboxConfig = {}, options?: MongoDbOptions) {
    const repository = new MongoDbInboxRepository(client.db(), options);
    await client.db().createCollection(this.name);
    return this.open(new InboxService({ name: this.name, repository, config, logger: this.logger }));
  }

  /** Makes the server fail this test's next commands. A server has one such fail point, so it must be a private one. */
  async failCommands(client: MongoClient, times: number, data: Document): Promise<void> {
    const configure = (mode: unknown) =>
      client.db('admin').command({ configureFailPoint: 'failCommand', mode, data: { appName: this.name, ...data } });
    await configure({ times });
    this.defer(() => configure('off'));
  }

  private async open<Box extends OutboxService | InboxService>(box: Box): Promise<Box> {
    this.defer(() => box.close());
    await box.open();
    return box;
  }
}
