import { SLOW_QUERY_TIMEOUT_MS } from '../../../../kit/src/internal.js';
import type { Database } from '../connection/database.js';
import { idOf } from './fragments.js';

const BATCH = 200;

/**
 * The tables in the order in which they are cleared, each with its primary key. Those columns are numbers, except
 * the hashes and `id`.
 */
const KEYS = {
  leases: ['queue_id', 'number'],
  messages: ['seq'],
  history: ['seq'],
  repeat_keys: ['hash'],
  permits: ['box_id', 'name_hash'],
  audit: ['id'],
  pauses: ['box_id', 'queue_id'],
};

/** An SQL expression whose value is the text `column = value` for the current row. */
const equality = (column: string): string =>
  column === 'id' || column.endsWith('hash')
    ? `concat('${column} = 0x', hex(${column}))`
    : `concat('${column} = ', ${column})`;

/**
 * Empties a box that is paused, and then ends the pause. Rows are found without a lock and deleted by primary key,
 * since a locking scan would wait for every open transaction that has written a message, in any box.
 */
export async function clearBox<Transaction>(database: Database<Transaction>, box: string): Promise<void> {
  const query = async (sql: string): Promise<string[]> =>
    (await database.query(sql, { timeoutMs: SLOW_QUERY_TIMEOUT_MS })).rows.map(([cell]) => String(cell));
  // The values are selected as bytes, so that the session's character set does not affect them.
  const select = (value: string, table: string): Promise<string[]> =>
    query(`select distinct cast(convert(${value} using ascii) as binary) from ${database.name(table)}
      where box_id = ${idOf(`x'${Buffer.from(box).toString('hex')}'`)} limit ${BATCH}`);

  // This waits for the claims that began before the pause.
  for (const queue of await select('queue_id', 'messages')) {
    await query(`select 1 from ${database.name('queues')} where queue_id = ${queue} for update`);
  }
  for (const [table, columns] of Object.entries(KEYS)) {
    const name = database.name(table);
    let rows: string[];
    do {
      rows = await select(`concat_ws(' and ', ${columns.map(equality).join()})`, table);
      if (rows.length > 0) await query(`delete ${name} from ${name} force index (primary) where ${rows.join(' or ')}`);
    } while (rows.length === BATCH);
  }
}
