import { afterEach, expect, it, jest } from '@jest/globals';
import {
  DestinationUnavailableError,
  InboxOutboxModule,
  NO_TRANSACTION,
  OutboxService,
  PermanentError,
} from 'event-forge';
import { PostgresOutboxRepository } from 'event-forge/postgres';
import { InMemoryInboxRepository, InMemoryOutboxRepository, RecordingPublisher } from 'event-forge/testing';
import { readFileSync } from 'node:fs';
import pg from 'pg';
import { register, Registry } from 'prom-client';
import { parse } from 'yaml';
import { createTestDatabase, startFaultProxy, until } from '../../../../libs/test-support/src/index.js';
import { replicas } from '../../../core/test/boxes.fixture.js';
import { useApps } from '../../../nest/module/test/app.fixture.js';
import { prometheus, type PrometheusOptions } from './index.js';

const boot = useApps();
afterEach(() => register.clear());

function setUp(options: PrometheusOptions = {}) {
  const registry = new Registry();
  const telemetry = prometheus({ registry, ...options });
  const world = replicas();
  const outbox = world.outbox({ telemetry });
  const write = (eventType: string, more = {}) =>
    outbox.createMessage({ eventType, payload: 1, ...more }, NO_TRANSACTION);
  const lines = async () => (await registry.metrics()).split('\n').filter((line) => /^\w/.test(line));
  return { ...world, registry, telemetry, box: outbox, write, lines };
}

const OUT = 'kind="outbox",box="outbox:default"';
const IN = 'kind="inbox",box="inbox:default"';

it('counts outcomes and attempts, and shows backlog, lag and dead letters', async () => {
  const { box, write, lines, publisher, clock } = setUp();
  publisher.fail(new PermanentError(), { when: ({ eventType }) => eventType === 'bad' });
  await write('good');
  await write('bad');
  await write('later', { delayMs: 3_600_000 });
  await box.flush();
  await write('good');
  clock.advance(7000);
  await box.pause();

  expect(await lines()).toEqual(
    expect.arrayContaining([
      `event_forge_written_total{${OUT}} 4`,
      `event_forge_outcomes_total{${OUT},destination="default",event_type="good",outcome="done"} 1`,
      `event_forge_outcomes_total{${OUT},destination="default",event_type="bad",outcome="dead"} 1`,
      `event_forge_attempt_duration_seconds_count{${OUT},target="default",result="done"} 1`,
      `event_forge_attempt_duration_seconds_count{${OUT},target="default",result="failed"} 1`,
      `event_forge_latency_seconds_count{${OUT},target="default"} 1`,
      `event_forge_backlog{${OUT},state="pending"} 1`,
      `event_forge_backlog{${OUT},state="scheduled"} 1`,
      `event_forge_dead_letters{${OUT}} 1`,
      `event_forge_lag_seconds{${OUT}} 7`,
      `event_forge_paused{${OUT},destination="*"} 1`,
      `event_forge_polling{${OUT}} 0`,
      `event_forge_store_up{${OUT}} 1`,
    ]),
  );
});

it('times an inbox by handler, and counts repeats', async () => {
  const { inbox, telemetry, lines } = setUp();
  const box = inbox({ telemetry });
  const message = { messageId: '1', source: 's', eventType: 'a', payload: 1 };
  await box.receiveMessages([message, message]);
  await box.flush();
  expect(await lines()).toEqual(
    expect.arrayContaining([
      `event_forge_written_total{${IN}} 1`,
      `event_forge_duplicates_total{${IN}} 1`,
      `event_forge_attempt_duration_seconds_count{${IN},target="*",result="done"} 1`,
    ]),
  );
});

it('shows an outage for as long as it lasts', async () => {
  const { box, write, lines, publisher } = setUp();
  publisher.fail(new DestinationUnavailableError());
  await write('a');
  await box.flush();
  const away = `event_forge_unavailable{${OUT},name="default"} 1`;
  expect(await lines()).toContain(away);
  publisher.recover();
  await box.flush();
  expect(await lines()).not.toContain(away);
  expect(await lines()).toContain(`event_forge_outages_total{${OUT},subject="destination",name="default"} 1`);
});

it('caps the event types that become labels, and keeps their text from forging a series', async () => {
  const { box, write, lines } = setUp({ maxEventTypes: 1 });
  for (const type of ['a"} 9\nforged{a="\\', 'b', 'c', 'd']) await write(type, { key: 'k' });
  await box.flush();
  expect((await lines()).filter((line) => /^forged|outcomes/.test(line))).toEqual([
    String.raw`event_forge_outcomes_total{${OUT},destination="default",event_type="a\"} 9\nforged{a=\"\\",outcome="done"} 1`,
    `event_forge_outcomes_total{${OUT},destination="default",event_type="(other)",outcome="done"} 3`,
  ]);
});

it('asks for capped counts once per scrape, and not again while the store has not answered', async () => {
  const { box, stores, lines } = setUp({ cap: 50, timeoutMs: 20 });
  await box.open();
  const stats = jest.spyOn(stores.outbox, 'stats');
  await lines();
  expect(stats.mock.calls).toEqual([[expect.anything(), 50]]);

  stats.mockReturnValue(new Promise(() => undefined));
  await lines();
  expect(await lines()).toContain(`event_forge_store_up{${OUT}} 0`);
  expect(stats).toHaveBeenCalledTimes(2);
});

it('answers without a backlog while PostgreSQL is away, and with it afterwards', async () => {
  const database = await createTestDatabase();
  const proxy = await startFaultProxy(database.url);
  const pool = new pg.Pool({ connectionString: proxy.url }).on('error', () => undefined);
  const { outbox, telemetry, lines } = setUp();
  const box = outbox({ telemetry, repository: new PostgresOutboxRepository(pool) });
  const backlog = `event_forge_backlog{${OUT},state="pending"} 1`;
  try {
    await box.createMessage({ eventType: 'a', payload: 1 }, NO_TRANSACTION);
    expect(await lines()).toContain(backlog);
    proxy.refuse();
    const away = await lines();
    expect(away).toEqual(
      expect.arrayContaining([`event_forge_store_up{${OUT}} 0`, `event_forge_written_total{${OUT}} 1`]),
    );
    expect(away.join()).not.toContain('event_forge_backlog');
    proxy.restore();
    await until(async () => (await lines()).includes(backlog));
  } finally {
    await box.close();
    await pool.end();
    await proxy.close();
    await database.drop();
  }
});

it('scrapes no box that is unused, disabled or closed, and of two boxes with one name prefers the one that polls', async () => {
  const { outbox, telemetry, lines } = setUp();
  await outbox({ telemetry, name: 'off', enabled: false }).open();
  expect(await lines()).toEqual([]);
  const [old, next] = [outbox({ telemetry }), outbox({ telemetry })];
  await old.startPolling();
  await next.open();
  expect(await lines()).toContain(`event_forge_polling{${OUT}} 1`);
  await Promise.all([old.close(), next.close()]);
  expect((await lines()).join()).not.toContain('event_forge_polling');
});

it('serves several Nest modules on the global registry, also after that was cleared', async () => {
  prometheus();
  register.clear();
  const app = await boot({
    imports: [
      InboxOutboxModule.forRoot({
        outbox: { repository: InMemoryOutboxRepository },
        publisher: new RecordingPublisher(),
        telemetry: prometheus(),
      }),
      InboxOutboxModule.forRoot({
        name: 'b',
        inbox: { repository: InMemoryInboxRepository },
        telemetry: [prometheus()],
      }),
    ],
  });
  await app.get(OutboxService).createMessage({ eventType: 'a', payload: 1 }, NO_TRANSACTION);
  await until(async () => (await register.metrics()).includes('outcome="done"} 1'));
  expect(await register.metrics()).toContain('event_forge_polling{kind="inbox",box="inbox:b"} 1');
});

it('refuses wrong options by name', () => {
  expect(() => prometheus({ registry: {} as never })).toThrow(
    /prometheus.registry is an object, but must be a Registry/,
  );
  expect(() => replicas().outbox({ telemetry: prometheus as never })).toThrow(
    /outbox.telemetry is the function .*prometheus, but must be the result of/,
  );
});

it('has every metric and label that the example alerts name, and the manual lists every metric', () => {
  const read = (name: string) => readFileSync(new URL(`../../../../docs/operations/${name}`, import.meta.url), 'utf8');
  const metrics = new Map(
    setUp()
      .registry.getMetricsAsArray()
      .map((metric: any) => [metric.name, metric.labelNames]),
  );
  const { rules } = parse(read('prometheus-alerts.yml')).groups[0];
  expect(rules.length).toBeGreaterThan(5);
  for (const { expr, annotations } of rules) {
    const names = expr.match(/event_forge_\w+/g);
    expect([...metrics.keys()]).toEqual(expect.arrayContaining(names));
    const used = [...`${expr} ${annotations.summary}`.matchAll(/by \((.*?)\)|\{(\w+)=|\$labels\.(\w+)/g)];
    const labels = used.flatMap(([, grouped, matched, shown]) => (grouped ?? matched ?? shown ?? '').split(', '));
    expect(['job', 'instance', ...names.flatMap((name: string) => metrics.get(name))]).toEqual(
      expect.arrayContaining(labels),
    );
  }
  const listed = [...read('observability.md').matchAll(/^\| `(event_forge_\w+)`/gm)].map(([, name]) => name);
  expect(listed.sort()).toEqual([...metrics.keys()].sort());
});
