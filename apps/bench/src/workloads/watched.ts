import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { EventForgeAdmin } from 'event-forge/admin';
import { EventForgeDashboardModule } from 'event-forge/dashboard';
import { PostgresOutboxRepository } from 'event-forge/postgres';
import type pg from 'pg';
import { settingOf } from '../system.js';
import { eventForge, TUNED } from '../systems/event-forge.js';
import { fill, Meter, type Figures, type Workload } from './workload.js';

const STORED = 1_000_000;
const DEAD = 100_000;
const FINISHED = 200_000;
const TABS_PER_PAGE = 4;
const REFRESH_MS = 2000;
const BOX = 'box=outbox:default';

/**
 * Copies of the first message, each with an aggregate. The dead ones come first, each with a key, a correlation id and
 * one of ten causes.
 */
const EXTRA_MESSAGES = `
  insert into event_forge.messages
    (box, destination, state, id, event_type, created_at, due_at, priority, rank, content_type, body, aggregate_id,
      metadata, key, errors)
  select box, destination, case when n <= $2 then 'dead' else 'ready' end, left(id, 24) || to_hex(n), event_type,
    created_at, due_at, priority, rank, content_type, body, n::text,
    case when n <= $2 then '{"correlationId":"checkout-' || n || '"}' end, case when n <= $2 then 'order-' || n end,
    case when n <= $2 then jsonb_build_array(jsonb_build_object(
      'attempt', 1, 'at', floor(extract(epoch from created_at) * 1000),
      'name', 'Error', 'message', 'Order ' || n || ' lacks ' || chr(97 + n % 10)
    )) else errors end
  from (select * from event_forge.messages order by seq limit 1) first, generate_series(1, $1) n`;

/** A history in which the messages take turns among 1,000 keys, aggregates and conversations. */
const HISTORY = `
  insert into event_forge.history (outcome, finished_at, seq, box, destination, state, id, event_type, created_at, due_at,
    attempts, expiries, collapsing, priority, rank, content_type, body, key, aggregate_id, metadata)
  select 'done', now(), nextval('event_forge.messages_seq_seq'), box, destination, state, 'done-' || n, event_type, created_at,
    due_at, 0, 0, false, priority, rank, content_type, body, 'order-' || n % 1000, (n % 1000)::text,
    '{"correlationId":"checkout-' || n % 1000 || '"}'
  from (select * from event_forge.messages order by seq limit 1) first, generate_series(1, $1) n`;

/** Each has a tab of its own, and must find something. The last three find a dead letter and 200 finished messages. */
const SEARCHES = {
  searchById: `done-${FINISHED}`,
  searchByKey: 'order-999',
  searchByAggregate: '999',
  searchByCorrelation: 'checkout-999',
};

/** What each page asks for, besides the overview that they all need. */
const PAGES = {
  overview: [],
  deadLetters: [`causes?${BOX}`, `dead-letters?${BOX}`],
  heldKeys: ['held-keys'],
  replicas: ['unattended'],
  search: ['search?text=nowhere'],
};

/** Lists on the Messages page, each with a tab of its own. The last matches nothing, and so uses its whole budget. */
const LISTS = {
  listPending: 'group=pending',
  listRetrying: 'group=retrying',
  listHistory: 'group=history',
  listByTenant: 'group=pending&tenant=nobody',
};

type Watcher = [name: string, look: () => Promise<unknown>];

/** The dashboard shares the relay's process and pool, as it does in an app. */
async function watchers(
  pool: pg.Pool,
): Promise<{ pages: Watcher[]; searches: Watcher[]; status: Watcher; forget: Watcher[1] }> {
  const repository = new PostgresOutboxRepository(pool);
  const module = EventForgeDashboardModule.forRoot({ repository, allowUnauthenticated: true });
  const app = await NestFactory.create(module, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const call = async (path: string, method = 'GET'): Promise<string> => {
    const response = await fetch(`${url}/event-forge/api/${path}`, {
      method,
      headers: { 'x-event-forge': 'dashboard' },
    });
    const body = await response.text();
    if (!response.ok) throw new Error(`${path}: ${body}`);
    return body;
  };
  const load = async (paths: readonly string[]): Promise<void> => {
    for (const path of ['overview', ...paths]) await call(path);
  };
  const search = async (text: string): Promise<void> => {
    await call('overview');
    const { messages, rest } = JSON.parse(await call(`search?text=${text}`)) as {
      messages: unknown[];
      rest: unknown[];
    };
    if (messages.length === 0 || rest.length > 0) throw new Error(`The search for ${text} was not complete.`);
  };
  const admin = new EventForgeAdmin({ repository });
  return {
    pages: Object.entries(PAGES).map(([name, paths]) => [name, () => load(paths)]),
    searches: [
      ...Object.entries(SEARCHES).map(([name, text]): Watcher => [name, () => search(text)]),
      ...Object.entries(LISTS).map(([name, query]): Watcher => [name, () => load([`messages?${BOX}&${query}`])]),
    ],
    status: ['status', () => admin.status()],
    // Any change clears the dashboard's cache of answers.
    forget: () => call(`resume?${BOX}`, 'POST'),
  };
}

async function keepLooking([, look]: Watcher, afterMs: number): Promise<never> {
  await sleep(afterMs);
  for (;;) {
    await look();
    await sleep(REFRESH_MS);
  }
}

/** Drains a box of a million messages, with and without open dashboard pages. Page times are of uncached reads. */
export const watched: Workload = {
  contenders: ['unwatched', 'watched'],
  preparedBy: () => 'unwatched',
  async prepare({ url }) {
    const setting = settingOf(url);
    await fill(await eventForge(TUNED)(setting), 1);
    await setting.pool.query(EXTRA_MESSAGES, [STORED - 1, DEAD]);
    await setting.pool.query(HISTORY, [FINISHED]);
  },
  async run({ contender, url, seconds }) {
    const setting = settingOf(url);
    const system = await eventForge(TUNED)(setting);

    // Both contenders do this, so that they begin with equally warm caches.
    const { pages, searches, status, forget } = await watchers(setting.pool);
    const times: Figures = {};
    for (const [name, look] of [...pages, ...searches, status, ...pages, ...searches, status]) {
      await forget();
      const startedAt = performance.now();
      await look();
      times[`${name}Ms`] = performance.now() - startedAt;
    }

    const tabs =
      contender === 'watched' ? [status, ...searches, ...Array<Watcher[]>(TABS_PER_PAGE).fill(pages).flat()] : [];
    const meter = new Meter(STORED - DEAD);
    await system.consume(() => meter.add());
    const looking = tabs.map((tab, index) => keepLooking(tab, (index * REFRESH_MS) / tabs.length));
    return { perSecond: await Promise.race([meter.perSecond(seconds * 1.5), ...looking]), ...times };
  },
};
