import { startFaultProxy } from '../../../../libs/test-support/src/fault-proxy.js';
import { startRabbitMQ, type PrivateRabbitMQ } from '../../../../libs/test-support/src/private-rabbitmq.js';
import type { Options } from '../options.js';
import { loadStore } from '../stores/index.js';
import type { Database, Server } from '../stores/store.js';
import { ACCOUNTS } from '../workload/postings.js';
import { Replica, type Role } from './replica.js';

export const REPLICAS: Readonly<Record<Role, readonly string[]>> = {
  writer: ['writer-1', 'writer-2'],
  relay: ['relay-1', 'relay-2'],
  consumer: ['consumer-1', 'consumer-2', 'consumer-3'],
};

export interface Cluster {
  readonly database: Server;
  readonly broker: PrivateRabbitMQ;
  /** The run's own connections, which pass no proxy. */
  readonly pool: Database;
  /** Not yet started. */
  readonly replicas: readonly Replica[];
  stop(): Promise<void>;
}

export async function startCluster(options: Options): Promise<Cluster> {
  const store = await loadStore(options.store);
  const [database, broker] = await Promise.all([store.start(), startRabbitMQ()]);
  const pool = store.connect(database.url);
  await pool.data.create(ACCOUNTS);

  const replicas: Replica[] = [];
  for (const role of Object.keys(REPLICAS) as Role[]) {
    for (const name of REPLICAS[role]) {
      const links = { database: await pool.linkFor(name), broker: await startFaultProxy(broker.url) };
      replicas.push(new Replica(name, role, links, options));
    }
  }
  const stop = async (): Promise<void> => {
    await Promise.all(replicas.map((replica) => replica.end('SIGKILL')));
    await Promise.all(replicas.flatMap(({ links }) => [links.database.close(), links.broker.close()]));
    await Promise.all([database.stop(), broker.stop()]);
  };
  return { database, broker, pool, replicas, stop };
}
