import assert from 'node:assert/strict';
import { after, before, describe, it } from 'node:test';
import { ClsPluginTransactional, getTransactionHostToken, Propagation, Transactional } from '@nestjs-cls/transactional';
import { NoOpTransactionalAdapter, TransactionHost, type TransactionalAdapter } from '@nestjs-cls/transactional';
import { TransactionalAdapterDrizzleOrm } from '@nestjs-cls/transactional-adapter-drizzle-orm';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Module, type INestApplicationContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { drizzle, type NodePgDatabase } from 'drizzle-orm/node-postgres';
import { ClsModule, ClsServiceManager, UseCls } from 'nestjs-cls';
import pg from 'pg';
import { defer } from 'rxjs';
import { DataSource, type EntityManager } from 'typeorm';
import type { MessageStore } from '../../../core/src/index.js';
import { DrizzleInboxRepository, DrizzleOutboxRepository } from '../../../orms/drizzle/src/index.js';
import { TypeOrmInboxRepository, TypeOrmOutboxRepository } from '../../../orms/typeorm/src/index.js';
import {
  ambientScenarios,
  boxOptions,
  singleWriterScenarios,
  toolsOf,
  type Library,
} from '../../../orms/typeorm/test/ambient.fixture.js';
import { InMemoryInboxRepository, RecordingPublisher } from '../../../testing/src/index.js';
import { BoxRegistry, InboxOutboxModule, InboxService, OutboxService } from '../src/index.js';

type Adapter = TransactionalAdapter<unknown, unknown, object>;

interface Setup {
  /** For the token `main`. */
  readonly adapter: unknown;
  readonly connection: object;
  readonly outbox: MessageStore;
  readonly inbox: MessageStore;
  readonly query: (tx: never, sql: string) => Promise<{ name: string }[]>;
  readonly close: () => Promise<void>;
}

const url = process.argv[2]!;
const connect = () => new DataSource({ type: 'postgres', url }).initialize();
let other: DataSource;

const cls = ClsServiceManager.getClsService();
/** Handlers that run side by side share it, as they would one from a cache of tenants. */
const sharedStore: object = { tenant: 'north' };
type Work = () => Promise<unknown>;

class Job {
  @UseCls({ runOptions: { ifNested: 'override' } })
  run(work: Work) {
    return work();
  }
}

/** The ways in which code gets another CLS store. */
const replacements: Record<string, (work: Work) => Promise<unknown>> = {
  'cls.runWith': (work) => cls.runWith(sharedStore as never, work),
  'cls.run that overrides': (work) => cls.run({ ifNested: 'override' }, work),
  'cls.enterWith': (work) => (cls.enterWith({}), work()),
  'cls.exit': (work) => cls.exit(work),
  '@UseCls': (work) => new Job().run(work),
};

/** An app with the hosts `default` and `twin` on the store's connection, and `other` on another. */
function useApp(start: () => Setup | Promise<Setup>, { singleWriter = false } = {}) {
  const state = { warnings: [] as string[] } as { warnings: string[]; app: INestApplicationContext; library: Library };
  let setup: Setup;
  const host = (name?: string) => state.app.get<TransactionHost>(getTransactionHostToken(name));

  before(async () => {
    other = await connect();
    await other.query('create table if not exists rows (name text)');
    setup = await start();
    const providers = [
      { provide: 'main', useValue: setup.connection },
      { provide: 'other', useValue: other },
    ];
    @Module({ providers, exports: providers })
    class Connections {}
    const plugin = (adapter: unknown, connectionName?: string) =>
      new ClsPluginTransactional({ imports: [Connections], adapter: adapter as Adapter, connectionName });
    const elsewhere = new TransactionalAdapterTypeOrm({ dataSourceToken: 'other' });
    const plugins = [plugin(elsewhere, 'other'), plugin(setup.adapter), plugin(setup.adapter, 'twin')];
    const publisher = new RecordingPublisher();
    const { config } = boxOptions;
    @Module({
      imports: [
        InboxOutboxModule.forRoot({
          outbox: { repository: setup.outbox, config },
          inbox: { repository: setup.inbox, config },
          publisher,
          lifecycle: { autoStart: false },
        }),
        ClsModule.forRoot({ plugins }),
      ],
    })
    class AppModule {}
    const logger = { ...boxOptions.logger, warn: (line: string) => void state.warnings.push(line) };
    state.app = await NestFactory.createApplicationContext(AppModule, { logger, abortOnError: false });
    state.library = {
      outbox: state.app.get(OutboxService),
      inbox: state.app.get(InboxService),
      publisher,
      transactional: (work, name = 'Required') => host().withTransaction(Propagation[name], work),
      elsewhere: (work) => host('other').withTransaction(work),
      query: (sql) => setup.query(host().tx, sql),
    };
  });

  after(async () => {
    await state.app.close();
    await Promise.all([setup.close(), other.destroy()]);
  });

  const scenarios = singleWriter ? singleWriterScenarios : ambientScenarios;
  for (const [name, scenario] of scenarios) void it(name, () => scenario(state.library));

  for (const [name, replaced] of Object.entries(replacements)) {
    void it(`writes under ${name} stay in the handler's transaction`, async () => {
      const { tx, save, handle, committed } = toolsOf(state.library);
      const work = async (row: string) => {
        await replaced(async () => {
          await save(`${row} direct`);
          await tx(() => save(`${row} service`));
        });
        if (row === 'bad') throw new Error('declined');
      };
      await assert.rejects(handle(work, ['bad', 'good']), /declined/);
      await committed('good direct', 'good service');
    });
  }

  if (!singleWriter) {
    void it('a replaced CLS store has its own values, and the innermost transaction or none', async () => {
      const { tx, save, refused, handle, undone, committed } = toolsOf(state.library);
      const replaced = replacements['cls.runWith']!;
      await undone(handle, async () => {
        assert.equal(await replaced(async () => cls.get()), sharedStore);
        await tx(() => replaced(() => save('new')), 'RequiresNew');
        await replaced(() => tx(() => replaced(refused), 'NotSupported'));
        await replaced(() => save('undone'));
      });
      await committed('new');
      assert.deepEqual(Reflect.ownKeys(sharedStore), ['tenant']);
    });
  }

  void it("a handler's Observable runs in its transaction", async () => {
    const { save, handle, committed } = toolsOf(state.library);
    const book = (row: string) => save(row).then(() => row === 'bad' && Promise.reject(new Error('declined')));
    await handle(async (row) => defer(() => book(row)), ['bad', 'good']);
    await committed('good');
  });

  return { state, host, setup: () => setup };
}

void describe('under @nestjs-cls/transactional with TypeORM on SQLite', () => {
  const start = async (): Promise<Setup> => {
    const connection = await new DataSource({ type: 'better-sqlite3', database: ':memory:' }).initialize();
    await connection.query('create table rows (name text)');
    return {
      connection,
      adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: 'main' }),
      outbox: new TypeOrmOutboxRepository(connection),
      inbox: new TypeOrmInboxRepository(connection),
      query: (manager: EntityManager, sql) => manager.query(sql),
      close: () => connection.destroy(),
    };
  };
  useApp(start, { singleWriter: true });
});

void describe('under @nestjs-cls/transactional with TypeORM', () => {
  const { state, host, setup } = useApp(async () => {
    const connection = await connect();
    return {
      connection,
      adapter: new TransactionalAdapterTypeOrm({ dataSourceToken: 'main' }),
      outbox: new TypeOrmOutboxRepository(connection),
      inbox: new TypeOrmInboxRepository(connection),
      query: (manager: EntityManager, sql) => manager.query(sql),
      close: () => connection.destroy(),
    };
  });

  void it('a decorated method is undone with the handler that called it', async () => {
    const { save, handle, undone, committed } = toolsOf(state.library);
    class Ledger {
      @Transactional()
      book(name: string) {
        return save(name);
      }
    }
    await new Ledger().book('kept');
    await undone(handle, () => new Ledger().book('undone'));
    await committed('kept');
  });

  void it("either of a connection's hosts counts, but two open transactions are refused", async () => {
    const { tx, refused } = toolsOf(state.library);
    const write = () => state.library.outbox.createMessage({ eventType: 'a', payload: 1 });
    await host('twin').withTransaction(write);
    assert.equal((await state.library.outbox.flush()).done, 1);
    await tx(() => host('twin').withTransaction(refused));
  });

  void it('a box that is made later, even in a transaction, finds its host', async () => {
    const { tx } = toolsOf(state.library);
    const options = { name: 'late', repository: setup().outbox, publisher: new RecordingPublisher() };
    const elsewhere = { ...options, name: 'elsewhere', repository: new TypeOrmOutboxRepository(other) };
    const registry = state.app.get(BoxRegistry);
    const input = { eventType: 'a', payload: 1 };
    await host('other').withTransaction(() => registry.createOutbox(elsewhere).createMessage(input));
    await tx(() => registry.createOutbox(options).createMessage(input));
    for (const name of ['late', 'elsewhere']) assert.equal((await registry.outbox(name).stats()).pending, 1);
  });

  void it('an inbox on a connection that no host has is warned of', () => {
    const warnings = () => state.warnings.filter((line) => line.includes('commits apart'));
    assert.deepEqual(warnings(), []);
    state.app.get(BoxRegistry).createInbox({ name: 'apart', repository: new InMemoryInboxRepository() });
    assert.match(warnings().join(), /inbox "apart"/);
  });
});

void describe('under @nestjs-cls/transactional with Drizzle', () => {
  useApp(() => {
    const pool = new pg.Pool({ connectionString: url });
    const connection = drizzle(pool);
    return {
      connection,
      adapter: new TransactionalAdapterDrizzleOrm({ drizzleInstanceToken: 'main' }),
      outbox: new DrizzleOutboxRepository(connection),
      inbox: new DrizzleInboxRepository(connection),
      query: async (tx: NodePgDatabase, sql) => (await tx.execute<{ name: string }>(sql)).rows,
      close: () => pool.end(),
    };
  });
});

void describe('a version of @nestjs-cls/transactional that works differently', () => {
  /** Boots an app while one method of the library's host is replaced or missing, and resolves to its warnings. */
  async function bootWith(method: string, replacement: unknown): Promise<string[]> {
    const original = Object.getOwnPropertyDescriptor(TransactionHost.prototype, method)!;
    Reflect.deleteProperty(TransactionHost.prototype, method);
    if (replacement) Reflect.set(TransactionHost.prototype, method, replacement);
    const repository = new InMemoryInboxRepository();
    const adapter = new NoOpTransactionalAdapter({ tx: repository.transactionScope, disableWarning: true });
    @Module({
      imports: [
        InboxOutboxModule.forRoot({ inbox: { repository }, lifecycle: { autoStart: false } }),
        ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ adapter })] }),
      ],
    })
    class AppModule {}
    const warnings: string[] = [];
    const logger = { ...boxOptions.logger, warn: (line: string) => void warnings.push(line) };
    try {
      await (await NestFactory.createApplicationContext(AppModule, { logger, abortOnError: false })).close();
      return warnings;
    } finally {
      Object.defineProperty(TransactionHost.prototype, method, original);
    }
  }

  void it('stops the boot if its host does not see the transaction that it is given', () =>
    assert.rejects(
      bootWith('setTxInstance', () => {}),
      /cannot be made to join/,
    ));

  void it('is warned of if its host is not recognised', async () => {
    assert.match((await bootWith('withoutTransaction', undefined)).join(), /was not recognised/);
  });
});
