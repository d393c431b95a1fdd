import { setTimeout as sleep } from 'node:timers/promises';
import { OutboxService } from 'event-forge/core';
import { Random } from '../random.js';
import { insert, marks, type Sql } from '../stores/store.js';
import { destinationOf } from '../workload/events.js';
import { drawDoomed, drawEntry, drawPostings, drawTenantAndPriority, type Posting } from '../workload/postings.js';
import { count, pool, seed, serve } from './runtime.js';

const CONCURRENT_TRANSACTIONS = 3;
const ROLLBACK_RATE = 0.1;

class Rollback extends Error {}

const outbox = new OutboxService({
  repository: pool.outbox(),
  config: { writeOnly: true },
});

/**
 * The last ordinal that each account had. Its row lock makes ordinals follow commit order across writers and
 * restarts. Locked accounts are left out, so that a frozen writer stops no other.
 */
async function reserveOrdinals(sql: Sql, postings: readonly Posting[]): Promise<Map<number, number>> {
  const wanted = postings.map(({ account }) => account);
  const rows = await sql<{ id: number; entries: number }>(
    `select id, entries from accounts where id in (${marks(wanted)}) for update skip locked`,
    wanted,
  );
  const reserved = new Map(rows.map(({ id, entries }) => [id, entries]));
  const free = postings.filter(({ account }) => reserved.has(account));
  for (const added of new Set(free.map(({ eventTypes }) => eventTypes.length))) {
    const ids = free.filter(({ eventTypes }) => eventTypes.length === added).map(({ account }) => account);
    await sql(`update accounts set entries = entries + ? where id in (${marks(ids)})`, [added, ...ids]);
  }
  return reserved;
}

async function write(transaction: unknown, random: Random): Promise<void> {
  const sql = pool.sqlIn(transaction);
  const postings = drawPostings(random);
  if (postings.length === 0) return;
  const reserved = await reserveOrdinals(sql, postings);
  const entries = postings.flatMap(({ account, key, eventTypes }) => {
    const last = reserved.get(account);
    if (last === undefined) return [];
    return eventTypes.map((eventType, at) => ({
      eventType,
      key,
      payload: drawEntry(random, eventType, last + at + 1),
      ...drawTenantAndPriority(random, account),
    }));
  });
  const doomed = drawDoomed(random).map((eventType) => ({
    eventType,
    key: null,
    payload: { ordinal: 0 },
    ...drawTenantAndPriority(random, 0),
  }));
  const messages = [...entries, ...doomed].map((message) => ({
    ...message,
    destination: destinationOf(message.eventType),
  }));
  const created = await outbox.createMessages(messages, transaction);
  const rows = messages.map(({ key, payload, tenant = null, priority, eventType }, at) => [
    created[at]?.id,
    key,
    payload.ordinal,
    tenant,
    priority,
    eventType,
  ]);
  await insert(sql, 'writes', rows);
  // This makes transactions commit in another order than they wrote in, and keeps them open for faults to hit.
  await sleep(random.between(0, 300));
  if (!random.chance(ROLLBACK_RATE)) return;
  count('rolledBack', messages.length);
  throw new Rollback();
}

async function keepWriting(random: Random): Promise<never> {
  for (;;) {
    try {
      const rows = await pool.sql<{ writing: boolean }>('select writing from pace');
      if (rows[0]?.writing) await outbox.withTransaction((transaction) => write(transaction, random));
      else await sleep(200);
    } catch (error) {
      if (error instanceof Rollback) continue;
      // It does not matter here whether it committed: the business rows and the messages commit or roll back together.
      console.error(`Writing failed: ${String(error)}`);
      await sleep(200);
    }
  }
}

await serve(outbox, () => outbox.open());
for (let lane = 0; lane < CONCURRENT_TRANSACTIONS; lane++) void keepWriting(new Random(`${seed}/${lane}`));
