import { expect, it } from '@jest/globals';
import { describeWithMongoDb, useMongoDb } from '../../../../libs/test-support/src/index.js';
import { DONE, TestRun, type TestQueue } from '../../../testing/src/internal.js';
import { MongoDbOutboxRepository } from './index.js';

const BACKLOG = 3000;
const LIMIT = 20;
/** A claim and its settle pass over each message a few times, and never over the backlog. */
const MOST_EXAMINED = 20 * LIMIT;

describeWithMongoDb('what the server does for the store', () => {
  const mongo = useMongoDb({ monitorCommands: true });
  const onQueue = (test: (q: TestQueue) => Promise<void>) =>
    TestRun.run({ store: new MongoDbOutboxRepository(mongo.client.db(), { listen: false }) }, (run) =>
      test(run.newQueue().with({ keepHistory: false })),
    );

  /** The names of the commands that `work` sends. Those that show that the process is alive run at times of their own. */
  async function commandsOf(work: () => Promise<unknown>) {
    const names: string[] = [];
    const listener = ({ commandName, command }: { commandName: string; command: Record<string, unknown> }) => {
      if (command.autocommit === false) names.push(commandName);
    };
    mongo.client.on('commandStarted', listener);
    await work().finally(() => mongo.client.off('commandStarted', listener));
    return names;
  }

  /** The index keys and the documents that the server examines for `work`, from its profiler. */
  async function examinedBy(work: () => Promise<unknown>) {
    const db = mongo.client.db();
    await db.command({ profile: 2 });
    await work().finally(() => db.command({ profile: 0 }));
    const entries = await db
      .collection('system.profile')
      .find({ ns: /_(messages|records)$/ })
      .toArray();
    await db.dropCollection('system.profile');
    const sum = (field: string) => entries.reduce((total, entry) => total + Number(entry[field] ?? 0), 0);
    return Math.max(sum('keysExamined'), sum('docsExamined'));
  }

  it.each<[string, (n: number) => object]>([
    ['one type', () => ({})],
    ['30 types', (n) => ({ eventType: `type${n % 30}` })],
    ['a key for each message', (n) => ({ key: `k${n}` })],
    ['four keys', (n) => ({ key: `k${n % 4}` })],
    ['three tenants', (n) => ({ tenant: `t${Math.floor((n * 3) / BACKLOG)}` })],
    ['scheduled messages', (n) => (n < BACKLOG - 2 * LIMIT ? { delayMs: 3_600_000 } : {})],
  ])('claims, settles and counts without reading through a backlog with %s', (_, fieldsOf) =>
    onQueue(async (q) => {
      await q.write(Array.from({ length: BACKLOG }, (_, n) => ({ id: `m${n}`, ...fieldsOf(n) })));
      await q.claim({ limit: 1, only: { id: `m${BACKLOG - 1}` } });
      const claimAndSettle = async () => {
        const claim = await q.claim({ limit: LIMIT });
        expect(claim.ids).toHaveLength(LIMIT);
        await claim.settle(Object.fromEntries(claim.ids.map((id) => [id, DONE])));
      };
      const examined = await examinedBy(claimAndSettle);
      expect(examined).toBeGreaterThanOrEqual(LIMIT);
      expect(examined).toBeLessThan(MOST_EXAMINED);
      expect(await examinedBy(() => q.store.stats(q.queue, LIMIT))).toBeLessThan(MOST_EXAMINED);
    }),
  );

  it('writes a message with one command, and commits nothing for an idle poll', () =>
    onQueue(async (q) => {
      expect(await commandsOf(() => q.claims([]))).toEqual(['findAndModify', 'find', 'aggregate', 'abortTransaction']);
      expect(await commandsOf(() => q.write(['a']))).toEqual(['update', 'commitTransaction']);
    }));
});
