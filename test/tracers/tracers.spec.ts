import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe, expect, test } from '@jest/globals';
import {
  createMySqlTestDatabase,
  createTestDatabase,
  describeWithMariaDB,
  describeWithRedis,
  runTypeScript,
  until,
  variants,
} from '../../libs/test-support/src/index.js';
import { startRedis } from '../../libs/test-support/src/private-brokers.js';

const SECRET = 'S3CRET'.repeat(6);
/** As text, in hexadecimal, and in base64 at each of its three alignments. */
const SPELLINGS = [
  SECRET.slice(0, 12),
  Buffer.from(SECRET.slice(0, 12)).toString('hex'),
  ...[0, 1, 2].map((start) => Buffer.from(SECRET.slice(start, start + 12)).toString('base64')),
];
const TRACERS = variants(['opentelemetry', 'dd-trace:disabled', 'dd-trace:service', 'dd-trace:full']);

/** Runs the app to its end, and resolves to all that the tracer exported. dd-trace's format leaves text readable. */
async function trace(tracer: string, scenario: string, url: string): Promise<string> {
  const received: string[] = [];
  const agent = createServer((request, response) => {
    void buffer(request).then((body) => {
      received.push(body.toString('latin1'));
      response.end('{"rate_by_service":{}}');
    });
  });
  await once(agent.listen(0, '127.0.0.1'), 'listening');
  const agentUrl = `http://127.0.0.1:${(agent.address() as AddressInfo).port}`;
  const app = runTypeScript(new URL('./app.fixture.ts', import.meta.url), {
    args: [tracer, agentUrl, url, SECRET, scenario],
  });
  try {
    await until(() => !app.running, { timeoutMs: 45_000 });
    if ((await app.exited).code !== 0) throw new Error(app.lines.join('\n'));
  } finally {
    await app.kill();
    agent.close().closeAllConnections();
  }
  const exported = [...app.lines, ...received].join('\n');
  // dd-trace holds a whole trace back while one of its spans is unfinished.
  expect(exported.includes('the-whole-run')).toBe(true);
  return exported;
}

function expectSpansWithoutPayloads(exported: string, statement: string): void {
  expect([statement, ...SPELLINGS].filter((text) => exported.includes(text))).toEqual([statement]);
}

describe('PostgreSQL', () => {
  test.each(TRACERS)('works under %s, whose spans hold no payload', async (tracer) => {
    const database = await createTestDatabase();
    expectSpansWithoutPayloads(
      await trace(tracer, 'onPostgres', database.url).finally(database.drop),
      '.messages (box',
    );
  });

  test.each(variants(['opentelemetry', 'dd-trace:full']))('works through the ORMs under %s', async (tracer) => {
    const database = await createTestDatabase();
    expectSpansWithoutPayloads(
      await trace(tracer, 'throughOrms', database.url).finally(database.drop),
      '.messages (box',
    );
  });
});

describeWithMariaDB('MySQL', () => {
  test.each(TRACERS)('works under %s, whose spans hold no payload', async (tracer) => {
    const database = await createMySqlTestDatabase();
    // OpenTelemetry sees only the app's own statements.
    const statement = tracer === 'opentelemetry' ? 'select 1' : 'event_forge_write';
    expectSpansWithoutPayloads(await trace(tracer, 'onMySql', database.url).finally(database.drop), statement);
  });
});

describeWithRedis('Redis', () => {
  test.each(TRACERS.slice(0, 2))('works under %s, whose spans hold no payload', async (tracer) => {
    const server = await startRedis();
    expectSpansWithoutPayloads(await trace(tracer, 'onRedis', server.url).finally(() => server.stop()), 'evalsha');
  });
});
