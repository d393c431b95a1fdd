import { randomUUID } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Document } from 'mongodb';
import { freePort, ScratchFolder, ServerProcess, until } from '../../local-server/src/index.js';
import { findServer, serversAreHidden } from './find-server.js';

export interface MongoDbOptions {
  /** The size of the replica set. Default 1. */
  members?: 1 | 3 | 'standalone';
  /** Requires a login. The URLs then have the name and password of a user with the `root` role. */
  auth?: boolean;
  /** Server parameters, such as `{ transactionLifetimeLimitSeconds: 2 }`. */
  parameters?: Record<string, string | number | boolean>;
  /** The size of each member's cache. Default 1. */
  cacheGigabytes?: number;
  /** What the members call themselves, and so what clients connect to. Default `127.0.0.1`. */
  hostName?: '127.0.0.1' | 'localhost';
}

export interface MongoDbMember {
  readonly port: number;
  /** A URL that connects to this member alone, whether or not it is the primary. */
  readonly url: string;
  /** Shuts down cleanly and keeps the data. */
  halt(): Promise<void>;
  /** Kills the server, so that the next start runs crash recovery. */
  crash(): Promise<void>;
  /** Starts again on the same port and data, after a halt if the server is running. */
  restart(): Promise<void>;
}

export interface PrivateMongoDb {
  /** The URL of the empty database `app`. With three members it lists three hosts, so `new URL()` cannot parse it. */
  readonly url: string;
  readonly members: readonly MongoDbMember[];
  /** Waits until a member accepts writes, and resolves to it. */
  primary(): Promise<MongoDbMember>;
  /** Makes the primary step down. It can be elected again after a second. */
  stepDown(): Promise<void>;
  /** Ends the servers and deletes their data. */
  stop(): Promise<void>;
}

const REPLICA_SET = 'test';
/** `hello` is for polling, so it gives up soon on a member that is down. */
const HELLO_WAIT_MS = 1000;
const ELECTION_WAIT_MS = 90_000;
/** Test commands allow fail points. The other two settings shorten a shutdown, and save some work. */
const PARAMETERS = {
  enableTestCommands: 1,
  shutdownTimeoutMillisForSignaledShutdown: 100,
  diagnosticDataCollectionEnabled: false,
};

/** The path of the `mongod` that TEST_MONGOD names, or else of an installed one. */
export function findMongod(): string | undefined {
  const chosen = process.env.TEST_MONGOD;
  return chosen && !serversAreHidden() ? chosen : findServer('mongod');
}

/** Starts a real, empty MongoDB on free loopback ports. It does not outlive this process. */
export async function startMongoDb(options: MongoDbOptions = {}): Promise<PrivateMongoDb> {
  const { members: size = 1, auth = false } = options;
  const password = randomUUID();
  const login = auth ? `admin:${password}@` : '';
  const members: Member[] = [];
  const stop = async (): Promise<void> => {
    await Promise.all(members.map(({ folder }) => folder.remove()));
  };
  const primary = (): Promise<Member> =>
    until(() => findPrimary(members), { timeoutMs: ELECTION_WAIT_MS, intervalMs: 50, what: 'a MongoDB primary' });
  try {
    while (members.length < (size === 3 ? 3 : 1)) {
      members.push(new Member(await ScratchFolder.create('mongodb'), await freePort(), login, options));
    }
    await Promise.all(members.map((member) => member.install(password.replaceAll('-', ''))));
    if (size !== 'standalone') await members[0]?.runAnonymously({ replSetInitiate: configOf(members) });
    const first = await primary();
    if (auth) await first.runAnonymously({ createUser: 'admin', pwd: password, roles: ['root'] });
  } catch (error) {
    await stop();
    throw error;
  }
  const query = new URLSearchParams({
    ...(size !== 'standalone' && { replicaSet: REPLICA_SET }),
    ...(auth && { authSource: 'admin' }),
  });
  const url = `mongodb://${login}${members.map(({ host }) => host).join()}/app${query.size > 0 ? '?' : ''}${String(query)}`;
  const stepDown = async (): Promise<void> => {
    await runCommand((await primary()).url, { replSetStepDown: 1, secondaryCatchUpPeriodSecs: 1, force: true });
  };
  return { url, members, primary, stepDown, stop };
}

/** Runs one command on the `admin` database. The driver is loaded on demand, because every test file imports this one. */
export async function runCommand(url: string, command: Document, database = 'admin'): Promise<Document> {
  const { MongoClient } = await import('mongodb');
  const client = new MongoClient(url, { serverSelectionTimeoutMS: 'hello' in command ? HELLO_WAIT_MS : 30_000 });
  try {
    return await client.db(database).command(command);
  } finally {
    await client.close();
  }
}

function configOf(members: readonly Member[]): Document {
  return {
    _id: REPLICA_SET,
    members: members.map(({ host }, index) => ({ _id: index, host })),
    // By default, a failover takes over ten seconds.
    settings: { electionTimeoutMillis: 2000, heartbeatIntervalMillis: 500 },
  };
}

async function findPrimary(members: readonly Member[]): Promise<Member | undefined> {
  const replies = await Promise.all(members.map((member) => member.hello()));
  return members.find((_, index) => replies[index]?.isWritablePrimary === true);
}

class Member implements MongoDbMember {
  readonly host: string;
  readonly url: string;
  private server: ServerProcess | undefined;

  constructor(
    readonly folder: ScratchFolder,
    readonly port: number,
    login: string,
    private readonly options: MongoDbOptions,
  ) {
    this.host = `${options.hostName ?? '127.0.0.1'}:${port}`;
    this.url = `mongodb://${login}${this.host}/?directConnection=true`;
  }

  /** Starts for the first time. With `auth`, the members log in to each other with `key`. */
  async install(key: string): Promise<void> {
    await mkdir(join(this.folder.path, 'data'));
    await writeFile(join(this.folder.path, 'key'), key, { mode: 0o600 });
    await this.restart();
  }

  async halt(): Promise<void> {
    await this.server?.end('SIGTERM');
  }

  async crash(): Promise<void> {
    await this.server?.end('SIGKILL');
  }

  async restart(): Promise<void> {
    await this.halt();
    const program = findMongod();
    if (program === undefined) throw new Error('mongod is not installed. Put it on the PATH, or set TEST_MONGOD.');
    const { members, auth, parameters, cacheGigabytes = 1 } = this.options;
    this.server = new ServerProcess(this.folder, program, [
      ...['--dbpath=data', '--bind_ip=127.0.0.1', `--port=${this.port}`, '--nounixsocket', '--quiet'],
      `--wiredTigerCacheSizeGB=${cacheGigabytes}`,
      ...(members === 'standalone' ? [] : [`--replSet=${REPLICA_SET}`, '--oplogSize=990']),
      ...(auth ? ['--keyFile=key'] : []),
      ...Object.entries({ ...PARAMETERS, ...parameters }).map(
        ([name, value]) => `--setParameter=${name}=${String(value)}`,
      ),
    ]);
    await this.server.ready(async () => (await this.hello()) !== undefined);
  }

  /** Resolves to undefined if the member does not answer. */
  async hello(): Promise<Document | undefined> {
    return this.server?.running ? this.runAnonymously({ hello: 1 }).catch(() => undefined) : undefined;
  }

  /** Until it has a user, a server lets a client on its own host set it up without a login. */
  runAnonymously(command: Document): Promise<Document> {
    return runCommand(`mongodb://${this.host}/?directConnection=true`, command);
  }
}
