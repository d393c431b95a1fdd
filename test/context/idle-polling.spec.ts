import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { expect, it } from '@jest/globals';
import {
  createMySqlTestDatabase,
  createTestDatabase,
  describeWithMariaDB,
  describeWithRedis,
  runTypeScript,
  variants,
} from '../../libs/test-support/src/index.js';
import { startRedis } from '../../libs/test-support/src/private-brokers.js';
import { describeOnEachNode } from './each-node.js';

const TRACERS = ['opentelemetry', 'dd-trace:disabled'];
const PROMISE = 'idle polling makes no span under %s, and the queries of a handler, a publisher and the app still do';

async function expectQuietPolling(tracer: string, url: string, node?: string): Promise<void> {
  // dd-trace's spans are taken in the process. This answers whatever else it asks of its agent.
  const agent = createServer((_, response) => response.end('{}'));
  await once(agent.listen(0, '127.0.0.1'), 'listening');
  const args = [tracer, `http://127.0.0.1:${(agent.address() as AddressInfo).port}`, url];
  const app = runTypeScript(new URL('./idle-polling.fixture.ts', import.meta.url), { args, node });
  try {
    const { idle, all, queries, contended } = JSON.parse(await app.waitForLine('{"idle"', { timeoutMs: 50_000 }));
    // A connection that joins the app's pool is traced as the app's.
    expect((idle as string[]).filter((span) => !/tcp.connect|dns.lookup/.test(span))).toEqual([]);
    // dd-trace names a Redis span after its command alone.
    const own = (all as string[]).filter((span) => /by_the_(handler|publisher)|"redis.command","get"/.test(span));
    expect(own).toHaveLength(2);
    expect((contended as string[]).filter((span) => /by_the_app|"redis.command","get"/.test(span)).length).toBe(
      queries,
    );
  } finally {
    await app.kill();
    agent.close().closeAllConnections();
  }
}

describeOnEachNode((node) => {
  it.each(variants([...TRACERS, 'opentelemetry:async-hooks']))(
    `with PostgreSQL, ${PROMISE}`,
    async (tracer) => {
      const [path, database] = [await node(), await createTestDatabase()];
      await expectQuietPolling(tracer, database.url, path).finally(database.drop);
    },
    180_000,
  );
});

describeWithMariaDB('with MySQL', () => {
  it.each(TRACERS)(PROMISE, async (tracer) => {
    const database = await createMySqlTestDatabase();
    await expectQuietPolling(tracer, database.url).finally(database.drop);
  });
});

describeWithRedis('with Redis as the store and as a stream', () => {
  it.each(TRACERS)(PROMISE, async (tracer) => {
    const server = await startRedis();
    await expectQuietPolling(tracer, server.url).finally(() => server.stop());
  });
});
