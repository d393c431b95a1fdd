import assert from 'node:assert/strict';
import type { DataSource } from 'typeorm';
import { InboxService, OutboxService, TransactionRequiredError } from '../../../core/src/index.js';
import { ambientTransaction, pendingWritesOf } from '../../../core/src/internal.js';
import { RecordingPublisher } from '../../../testing/src/index.js';
import { TypeOrmInboxRepository, TypeOrmOutboxRepository } from '../src/index.js';

export type Propagation = 'Required' | 'RequiresNew' | 'Nested' | 'NotSupported';
type Work = () => Promise<unknown>;

/** A library with a `@Transactional()`, on a database with a table `rows (name text)`. */
export interface Library {
  readonly outbox: OutboxService;
  readonly inbox: InboxService;
  readonly publisher: RecordingPublisher;
  transactional(work: Work, propagation?: Propagation): Promise<unknown>;
  /** The same on another connection. */
  elsewhere(work: Work): Promise<unknown>;
  /** Through the library's own current client. */
  query(sql: string): Promise<{ name: string }[]>;
}

export const boxOptions = {
  logger: { log() {}, warn() {}, error() {} },
  config: { maxRetries: 0 },
};

export function typeOrmBoxes(dataSource: DataSource) {
  const publisher = new RecordingPublisher();
  const outbox = new OutboxService({ repository: new TypeOrmOutboxRepository(dataSource), publisher, ...boxOptions });
  const inbox = new InboxService({ repository: new TypeOrmInboxRepository(dataSource), ...boxOptions });
  return { outbox, inbox, publisher };
}

export function toolsOf(library: Library) {
  const { outbox, inbox, publisher } = library;
  const send = (name: string) => outbox.createMessage({ eventType: 'saved', payload: name });
  const save = async (name: string) => {
    await library.query(`insert into rows values ('${name}')`);
    await send(name);
  };
  return {
    tx: (work: Work, propagation?: Propagation) => library.transactional(work, propagation),
    save,
    refused: () => assert.rejects(send('refused'), TransactionRequiredError),
    /** Runs the work in a transaction of this kind, and rolls that back. */
    undone: (around: (work: Work) => Promise<unknown>, work: Work) =>
      assert.rejects(
        around(() => work().then(() => Promise.reject(new Error('declined')))),
        /declined/,
      ),
    /** Runs the work in a handler, for each payload side by side. */
    handle: async (work: (payload: string) => Promise<unknown>, payloads = ['one'], transactional = true) => {
      const eventType = crypto.randomUUID();
      const errors: unknown[] = [];
      const record = (error: unknown) => (errors.push(error), Promise.reject(error as Error));
      inbox.registerHandler(eventType, ({ payload }) => work(payload as string).catch(record), {
        name: eventType,
        transactional,
      });
      await inbox.receiveMessages(
        payloads.map((payload) => ({ messageId: payload, source: eventType, eventType, payload })),
      );
      await inbox.flush();
      if (errors.length > 0) throw errors[0];
    },
    /** Exactly these rows, and a message for each, have committed since the last call. */
    committed: async (...names: string[]) => {
      const before = publisher.messages.length;
      await outbox.flush();
      const rows = (await library.query('select name from rows')).map(({ name }) => name);
      await library.query('delete from rows');
      const messages = publisher.messages.slice(before).map(({ payload }) => payload);
      assert.deepEqual(JSON.stringify([rows.sort(), messages.sort()]), JSON.stringify([names.sort(), names]));
    },
  };
}

type Scenario = (tools: ReturnType<typeof toolsOf>, library: Library) => Promise<void>;

const scenarios: Record<string, Scenario> = {
  async 'a message commits or rolls back with the transaction'({ tx, save, undone, committed }) {
    await Promise.all([tx(() => save('kept')), undone(tx, () => save('undone'))]);
    await committed('kept');
  },

  async 'a Nested rollback takes only its own messages'({ tx, save, undone, committed }) {
    await tx(async () => {
      await save('before');
      await undone(
        (work) => tx(work, 'Nested'),
        () => save('undone'),
      );
      await save('after');
    });
    await committed('before', 'after');
  },

  async 'it is refused outside a transaction, after one, and in that of another connection'(tools, library) {
    const { tx, refused, committed, handle } = tools;
    await refused();
    await library.elsewhere(refused);
    let end = () => {};
    const ended = new Promise<void>((resolve) => (end = resolve));
    const late: Promise<void>[] = [];
    const linger = () => Promise.resolve(late.push(ended.then(refused)));
    await tx(linger);
    await tx(() => tx(linger));
    await handle(() => tx(linger));
    // The next transaction has the connection that the ended ones had.
    await tx(() => (end(), Promise.all(late)));
    await committed();
  },

  async "another connection's transaction does not hide the store's own"({ tx, save, undone, committed }, library) {
    await tx(() =>
      undone(
        (work) => library.elsewhere(work),
        () => save('kept'),
      ),
    );
    await committed('kept');
  },

  async 'the innermost transaction wins, however they nest'(tools, { outbox }) {
    const { tx, save, undone, refused, committed, handle } = tools;
    const own = (work: Work) => outbox.withTransaction(work);
    for (const outer of [tx, own, handle]) {
      await undone(outer, async () => {
        await tx(() => save('joined'));
        await own(() => save('joined'));
        await tx(() => own(() => save('new')), 'RequiresNew');
        await tx(() => refused().then(() => own(() => save('suspended'))), 'NotSupported');
        await save('resumed');
      });
      await committed('new', 'suspended');
    }
  },

  async "what a handler does through the library is in the handler's transaction"({ tx, save, handle, committed }) {
    const work = async (name: string) => {
      await save(`${name} direct`);
      await tx(() => save(`${name} service`));
      if (name === 'bad') throw new Error('declined');
    };
    await assert.rejects(handle(work, ['a', 'bad', 'b']), /declined/);
    await committed('a direct', 'a service', 'b direct', 'b service');
  },

  async "a handler's write stays in its transaction while a call beside it has left that"(tools) {
    const { tx, save, undone, handle, committed } = tools;
    for (const propagation of ['RequiresNew', 'NotSupported'] as const) {
      await undone(handle, async () => {
        let [begin, end] = [() => {}, () => {}];
        const begun = new Promise<void>((resolve) => (begin = resolve));
        const ended = new Promise<void>((resolve) => (end = resolve));
        await Promise.all([tx(() => (begin(), ended), propagation), begun.then(() => save('undone')).finally(end)]);
      });
      await committed();
    }
  },

  async 'background work does not join the transaction that started it'(tools, library) {
    const { tx, save, undone, refused, handle, committed } = tools;
    await undone(tx, async () => {
      await handle(() => save('handled'));
      await handle(() => refused().then(() => tx(() => save('own'))), ['one'], false);
      await save('undone');
    });
    await committed('handled', 'own');
    await library.elsewhere(() => handle(() => save('again')));
    await committed('again');
  },

  async 'a transaction waits for its pending writes, and fails with them'(tools, library) {
    const { tx, undone, handle, committed } = tools;
    const store = library.outbox.enabledStore!;
    const writes = pendingWritesOf(store);
    const start = (write: (transaction: unknown) => Promise<unknown>) => {
      const transaction = ambientTransaction(store);
      writes.add(
        transaction,
        new Promise(setImmediate).then(() => write(transaction)),
      );
    };
    const save = async (name: string) => {
      await library.query(`insert into rows values ('${name}')`);
      start((transaction) => library.outbox.createMessage({ eventType: 'saved', payload: name }, transaction));
    };
    const decline = async () => start(() => Promise.reject(new Error('declined')));
    for (const outer of [tx, (work: Work) => library.outbox.withTransaction(work)]) {
      await assert.rejects(
        outer(() => save('undone').then(decline)),
        /declined/,
      );
      await assert.rejects(
        outer(() => save('undone').then(() => tx(decline).catch(() => {}))),
        /declined/,
      );
      await outer(async () => {
        await save('before');
        await undone(
          (work) => tx(work, 'Nested'),
          () => save('undone'),
        );
        await save('after');
      });
      await committed('before', 'after');
    }
    await handle(() => save('undone').then(decline));
    await handle(() => save('handled'));
    await committed('handled');
  },
};

/** What must hold under any library. They use node:assert, so that they run outside Jest too. */
export const ambientScenarios = Object.entries(scenarios).map(
  ([name, scenario]) => [name, (library: Library) => scenario(toolsOf(library), library)] as const,
);

/** Those that need no second transaction beside the first, which SQLite cannot have. */
export const singleWriterScenarios = [
  ...ambientScenarios.filter(([name]) => !/innermost|has left that|background work/.test(name)),
  ['a propagation that would leave the transaction is refused, unless it only reads', cannotLeave] as const,
];

async function cannotLeave(library: Library): Promise<void> {
  const { tx, save, handle, committed } = toolsOf(library);
  const own = (work: Work) => library.outbox.withTransaction(work);
  const write = () => library.query("insert into rows values ('apart')");
  for (const outer of [tx, own, handle]) {
    for (const leave of [
      () => tx(write, 'RequiresNew'),
      () => tx(write, 'NotSupported'),
      () => tx(() => tx(write), 'NotSupported'),
    ]) {
      await outer(async () => {
        // The first call is made before the work has awaited anything.
        for (let call = 0; call < 2; call++) await assert.rejects(leave(), /REQUIRES_NEW and NOT_SUPPORTED/);
      });
    }
    await outer(() => tx(() => library.query('select name from rows'), 'NotSupported').then(() => save('kept')));
    await committed('kept');
  }
  await tx(() => save('alone'), 'RequiresNew');
  await tx(() => tx(() => save('inside')), 'NotSupported');
  await committed('alone', 'inside');
}
