import type { OpenSystem, Payload } from '../system.js';
import { bareLoop } from './bare-loop.js';

const TAKE = `
  with gone as (delete from bare where seq = any(array(select seq from bare order by seq limit 1000)) returning *)
  select payload from gone order by seq`;

/**
 * The upper limit for any queue: it deletes before it delivers, and has no leases, retries, key order or crash safety.
 */
export const bareSql: OpenSystem = async ({ pool }) => {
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
      for (const { payload } of (await pool.query<{ payload: Payload }>(TAKE)).rows) await deliver(payload);
    }),
  };
};
