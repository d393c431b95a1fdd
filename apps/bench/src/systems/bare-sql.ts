import { setTimeout as sleep } from 'node:timers/promises';
import type { OpenSystem, Payload } from '../system.js';
import { bareLoop } from './bare-loop.js';

const BATCH_SIZE = 1000;
/** Beside steady writers, a reader that never paused would take the CPU from them. */
const POLL_MS = 10;

const TAKE = `
  with gone as (delete from bare where seq = any(array(select seq from bare order by seq limit ${BATCH_SIZE})) returning *)
  select payload from gone order by seq`;

/**
 * The upper limit for any queue: it deletes before it delivers, and has no leases, retries, key order or crash safety.
 */
export const bareSql: OpenSystem = async ({ pool, arrival }) => {
  const pauses = arrival === 'flat-out' || arrival === 'paced';
  await pool.query('create table if not exists bare (seq bigserial primary key, key text, payload json not null)');
  return {
    write: (client, payload) =>
      client.query('insert into bare (key, payload) values ($1, $2)', [payload.key, JSON.stringify(payload)]),
    writeMany: (payloads) =>
      pool.query(`insert into bare (key, payload) select p->>'key', p from json_array_elements($1) p`, [
        JSON.stringify(payloads),
      ]),
    count: async () => Number((await pool.query<{ count: string }>('select count(*) from bare')).rows[0]?.count),
    ...bareLoop(async (deliver) => {
      const { rows } = await pool.query<{ payload: Payload }>(TAKE);
      for (const { payload } of rows) await deliver(payload);
      if (pauses && rows.length < BATCH_SIZE) await sleep(POLL_MS);
    }),
  };
};
