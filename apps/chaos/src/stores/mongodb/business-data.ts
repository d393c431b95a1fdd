import { Timestamp, type ClientSession, type Collection, type Db } from 'mongodb';
import type { BusinessData, Write } from '../store.js';
import type { StoredEffect } from './copy-for-checks.js';

interface Account {
  readonly _id: number;
  readonly entries: number;
}

/** The accounts that one open transaction has locked. */
interface Hold {
  readonly accounts: number[];
  readonly until: Date;
}

/** A little longer than the store leaves the transaction of a dead writer open. */
const HOLD_MS = 35_000;
/** Effects this far behind the newest go into a running total, so that counting does not slow down as a run goes on. */
const RECENT_SECONDS = 30;
const EMPTY = new Timestamp({ t: 0, i: 0 });

const within = (transaction: unknown): { session?: ClientSession } => ({ session: transaction as ClientSession });

export function businessData(db: Db): BusinessData {
  const accounts = db.collection<Account>('accounts');
  const pace = db.collection<{ writing: boolean }>('pace');
  const writes = db.collection<Write>('writes');
  const effects = db.collection<StoredEffect>('effects');
  return {
    async create(count) {
      await accounts.insertMany(Array.from({ length: count }, (_, _id) => ({ _id, entries: 0 })));
      await pace.insertOne({ writing: false });
      await db.createCollection('writes');
      await effects.createIndex({ place: 1, handler: 1 });
    },
    async clear() {
      await Promise.all([writes.deleteMany(), effects.deleteMany()]);
    },
    isWriting: async () => (await pace.findOne())?.writing === true,
    async setWriting(writing) {
      await pace.updateOne({}, { $set: { writing } }, { writeConcern: { w: 1 } });
    },
    async reserveOrdinals(added, transaction) {
      const session = transaction as ClientSession;
      const free = await holdFreeAccounts(db.collection('holds'), [...added.keys()], session);
      const before = await accounts.find({ _id: { $in: free } }, { session, batchSize: free.length + 1 }).toArray();
      for (const entries of new Set(free.map((id) => added.get(id)))) {
        const ids = free.filter((id) => added.get(id) === entries);
        await accounts.updateMany({ _id: { $in: ids } }, { $inc: { entries } }, { session });
      }
      return new Map(before.map(({ _id, entries }) => [_id, entries]));
    },
    async addWrites(written, transaction) {
      if (written.length > 0) await writes.insertMany(written, within(transaction));
    },
    async addEffects(made, transaction) {
      await effects.insertMany(
        made.map((effect) => ({ ...effect, place: EMPTY })),
        within(transaction),
      );
    },
    count: counter(accounts, effects),
    forChecks: async () => (await import('./copy-for-checks.js')).copyForChecks(writes, effects),
  };
}

/**
 * MongoDB cannot skip locked documents: a transaction that meets one is rolled back. So writers tell each other, outside
 * their transactions, which accounts they are using. If two still pick the same, they conflict, and one is run again.
 */
async function holdFreeAccounts(holds: Collection<Hold>, wanted: number[], session: ClientSession): Promise<number[]> {
  const current = await holds.find({ until: { $gt: new Date() } }).toArray();
  const taken = new Set(current.flatMap(({ accounts }) => accounts));
  const accounts = wanted.filter((account) => !taken.has(account));
  const { insertedId } = await holds.insertOne({ accounts, until: new Date(Date.now() + HOLD_MS) });
  session.once('ended', () => void holds.deleteOne({ _id: insertedId }).catch(() => undefined));
  return accounts;
}

function counter(accounts: Collection<Account>, effects: Collection<StoredEffect>): BusinessData['count'] {
  let counted = { upTo: EMPTY, effects: 0 };
  return async (ignoredHandlers) => {
    const handler = { $nin: ignoredHandlers };
    const agedUpTo = new Timestamp({ t: Math.floor(Date.now() / 1000) - RECENT_SECONDS, i: 0 });
    const [aged, recent, [sum]] = await Promise.all([
      effects.countDocuments({ handler, place: { $gt: counted.upTo, $lte: agedUpTo } }),
      effects.countDocuments({ handler, place: { $gt: agedUpTo } }),
      accounts.aggregate<Account>([{ $group: { _id: 0, entries: { $sum: '$entries' } } }]).toArray(),
    ]);
    counted = { upTo: agedUpTo, effects: counted.effects + aged };
    return { committed: sum?.entries ?? 0, handled: counted.effects + recent };
  };
}
