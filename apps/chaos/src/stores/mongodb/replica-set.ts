import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient, type Collection, type Document, type Timestamp } from 'mongodb';
import { until } from '../../../../../libs/local-server/src/index.js';
import { startMongoDb, type MongoDbMember } from '../../../../../libs/test-support/src/private-mongodb.js';
import type { Failovers, Server } from '../store.js';

/** The check of overlaps reads the whole run from the oplog. This is only a limit, and reserves nothing. */
const OPLOG_MEGABYTES = 100_000;
/** For how long the primary goes on alone before it is killed. Replicas are still waiting for their commits by then. */
const ALONE_MS = 1500;

interface OplogEntry {
  readonly ts: Timestamp;
  /** The term of the primary that wrote it. */
  readonly t: number;
}

/** Starts three members. A crash of the database is one of all three at once. */
export async function startReplicaSet(): Promise<Server> {
  const set = await startMongoDb({ members: 3, cacheGigabytes: 1, hostName: 'localhost' });
  const failovers = new ReplicaSetFailovers(set.members, () => set.primary());
  const onAll = async (work: (member: MongoDbMember) => Promise<unknown>): Promise<void> => {
    await Promise.all(set.members.map(work));
  };
  await failovers.awaitHealth();
  await onAll((member) => failovers.run(member, { replSetResizeOplog: 1, size: OPLOG_MEGABYTES }));
  const { version } = await failovers.run(await set.primary(), { buildInfo: 1 });
  process.stdout.write(`The servers are MongoDB ${String(version)}.\n`);
  return {
    url: set.url,
    failovers,
    crash: () => onAll((member) => member.crash()),
    async restart() {
      await onAll((member) => member.restart());
      await failovers.awaitHealth();
    },
    stop: () => set.stop(),
  };
}

class ReplicaSetFailovers implements Failovers {
  undoneCommits = 0;

  constructor(
    private readonly members: readonly MongoDbMember[],
    private readonly primary: () => Promise<MongoDbMember>,
  ) {}

  async killPrimary(): Promise<void> {
    const primary = await this.primary();
    await primary.crash();
    await this.replace(primary);
  }

  async stepDown(): Promise<void> {
    // It is refused while no secondary has caught up. The old primary cannot be elected again for five seconds.
    const command = { replSetStepDown: 5, secondaryCatchUpPeriodSecs: 3 };
    await eventually('the primary to step down', async () => this.run(await this.primary(), command));
    await this.awaitHealth();
  }

  async rollBack(): Promise<void> {
    const primary = await this.primary();
    const secondaries = this.members.filter((member) => member !== primary);
    const setReplication = (mode: 'alwaysOn' | 'off'): Promise<unknown> =>
      Promise.all(secondaries.map((member) => this.run(member, { configureFailPoint: 'stopReplProducer', mode })));
    const { operationTime } = await this.run(primary, { ping: 1 });
    const since = operationTime as Timestamp;
    await setReplication('alwaysOn');
    await sleep(ALONE_MS);
    const committed = await commitsOn(primary, since);
    await primary.crash();
    await setReplication('off');
    await this.replace(primary);
    const kept = new Set(await commitsOn(await this.primary(), since));
    this.undoneCommits += committed.filter((commit) => !kept.has(commit)).length;
  }

  run(member: MongoDbMember, command: Document): Promise<Document> {
    return connected(member, (client) => client.db('admin').command(command));
  }

  /** Waits for one primary and two secondaries that follow it, as they do only after any rollback. */
  async awaitHealth(): Promise<void> {
    await eventually('all members to replicate', async () =>
      connected(await this.primary(), (client) =>
        client
          .db('chaos')
          .collection('probes')
          .insertOne({}, { writeConcern: { w: 3, wtimeoutMS: 5000 } }),
      ),
    );
  }

  /** Starts a killed primary again once another member has taken its place. */
  private async replace(killed: MongoDbMember): Promise<void> {
    await this.primary();
    await killed.restart();
    await this.awaitHealth();
  }
}

const eventually = (what: string, work: () => Promise<unknown>): Promise<unknown> =>
  until(() => work().catch(() => undefined), { timeoutMs: 120_000, intervalMs: 200, what });

async function connected<Result>(
  member: MongoDbMember,
  work: (client: MongoClient) => Promise<Result>,
): Promise<Result> {
  const client = new MongoClient(member.url);
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}

/** Identifies the transactions that a member has committed since a time. */
function commitsOn(member: MongoDbMember, since: Timestamp): Promise<string[]> {
  return connected(member, (client) => {
    const oplog: Collection<OplogEntry> = client.db('local').collection('oplog.rs');
    return oplog
      .find({ ts: { $gt: since }, 'o.applyOps': { $exists: true }, 'o.partialTxn': { $ne: true } })
      .project<OplogEntry>({ ts: 1, t: 1 })
      .map(({ ts, t }) => `${t} ${ts.t} ${ts.i}`)
      .toArray();
  });
}
