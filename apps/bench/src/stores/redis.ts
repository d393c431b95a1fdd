import { RedisInboxRepository } from 'event-forge/redis';
import { Redis } from 'ioredis';
import { startRedis } from '../../../../libs/test-support/src/private-brokers.js';
import type { Payload, Queue } from '../system.js';
import { bareLoop } from '../systems/bare-loop.js';
import { inboxOn, TUNED } from '../systems/event-forge.js';
import { listed, type Store } from './store.js';

const STATED = ['appendonly', 'appendfsync', 'auto-aof-rewrite-percentage', 'save'];

async function using<Result>(url: string, work: (client: Redis) => Promise<Result>): Promise<Result> {
  const client = new Redis(url);
  return work(client).finally(() => client.disconnect());
}

/** The baseline: it reads a batch of a stream, delivers it and deletes it, with no leases, retries or deduplication. */
function bareStream(client: Redis): Queue {
  return {
    writeMany: (payloads) =>
      Promise.all(payloads.map((payload) => client.xadd('bare', '*', 'payload', JSON.stringify(payload)))),
    count: () => client.xlen('bare'),
    ...bareLoop(async (deliver) => {
      const entries = await client.xrange('bare', '-', '+', 'COUNT', TUNED.batchSize);
      for (const [, [, payload = '']] of entries) await deliver(JSON.parse(payload) as Payload);
      if (entries.length > 0) await client.xdel('bare', ...entries.map(([id]) => id));
    }),
  };
}

export const redis: Store = {
  async start() {
    const server = await startRedis();
    // A rewrite of the append-only file forks the server, which slows the next write to each page. That would distort
    // whichever round came next.
    await using(server.url, (client) => client.config('SET', 'auto-aof-rewrite-percentage', '0'));
    const [about, settings] = await using(server.url, (client) =>
      Promise.all([client.info('server'), Promise.all(STATED.map((name) => client.config('GET', name)))]),
    );
    const free = Array.from({ length: 16 }, (_, index) => index);
    return {
      description: `Redis ${/redis_version:(\S+)/.exec(about)?.[1] ?? ''}, with ${listed(Object.fromEntries(settings as [string, string][]))}`,
      create() {
        const index = free.pop() ?? NaN;
        const url = `${server.url}/${index}`;
        return Promise.resolve({
          url,
          drop: () => using(url, (client) => client.flushdb()).then(() => void free.push(index)),
        });
      },
      stop: () => server.stop(),
    };
  },
  async open(system, url) {
    const client = new Redis(url);
    return system === 'bare-stream' ? bareStream(client) : inboxOn(new RedisInboxRepository(client), TUNED);
  },
  repository(kind, url) {
    if (kind === 'outbox') throw new Error('The benchmark has no outbox on Redis.');
    return new RedisInboxRepository(new Redis(url));
  },
};
