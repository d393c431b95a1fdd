import { importPeer } from '../peers.js';
import type { OpenSystem, Payload } from '../system.js';

interface Boss {
  on(event: 'error', listener: (error: Error) => void): void;
  start(): Promise<unknown>;
  createQueue(name: string, options: object): Promise<unknown>;
  send(name: string, data: Payload, options: object): Promise<unknown>;
  insert(name: string, jobs: object[]): Promise<unknown>;
  work(name: string, options: object, handler: (jobs: { data: Payload }[]) => Promise<void>): Promise<unknown>;
}

export const pgBoss: OpenSystem = async ({ url, keyed, arrival }) => {
  const { PgBoss } = await importPeer<{ PgBoss: new (options: object) => Boss }>('pg-boss');
  const boss = new PgBoss({ connectionString: url, useListenNotify: true });
  boss.on('error', console.error);
  await boss.start();
  await boss.createQueue('event', { notify: true, policy: keyed ? 'key_strict_fifo' : 'standard' });
  const working = {
    // It fetches again at once only after a full batch, which has one job of each key. `keyed` has 1,000 keys.
    // A failing job fails its whole batch, so beside one a batch must not have every key.
    batchSize: arrival === 'stuck-backlog' ? 500 : keyed ? 1000 : 2000,
    burstWhenBatchFull: true,
    localConcurrency: keyed ? 1 : 2,
    pollingIntervalSeconds: 0.5,
    notifyPollingIntervalSeconds: 0.5,
  };
  return {
    write(client, payload) {
      const db = { executeSql: (text: string, values: unknown[]): Promise<unknown> => client.query(text, values) };
      return boss.send('event', payload, { singletonKey: payload.key, db });
    },
    writeMany: (payloads) =>
      boss.insert(
        'event',
        payloads.map((data) => ({ data, singletonKey: data.key })),
      ),
    consume: (deliver) =>
      boss.work('event', working, async (jobs) => {
        for (const { data } of jobs) await deliver(data);
      }),
  };
};
