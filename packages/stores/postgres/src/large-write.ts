// Sends a large write as several statements in one transaction. PostgreSQL refuses a JSON value of over 256 MiB, and
// both sides would hold several copies of a single statement in memory.
import { randomBytes } from 'node:crypto';
import { TransactionRequiredError } from '../../../core/src/index.js';
import { ignore, partsOf, type Repeat, type WriteRequest } from '../../../kit/src/internal.js';
import { queryWithSizeLimit, requireIdle } from './connection/connect.js';
import { awaitAnswer, awaitPgConnection, destroy } from './connection/failures.js';
import type { PgPool, PgResult } from './connection/pg-shapes.js';
import { parse } from './sql/decode.js';
import { encodeWrite } from './sql/encode.js';
import type { Statement } from './sql/statements.js';

/** Runs a statement in the transaction that the write belongs to. */
type Send = (statement: Statement) => Promise<PgResult>;

const NO_BODY = new Uint8Array();
const UNFINISHED = 'Event Forge was still writing a large batch. Await the call before the transaction ends.';

/**
 * Keeps a transaction from committing half a write, which could happen if the caller does not await the write. It opens
 * a cursor `with hold` whose query fails. A COMMIT runs the query of every such cursor, so it fails until the cursor is
 * closed.
 */
class CommitGuard {
  private readonly cursor = `event_forge_write_${randomBytes(8).toString('hex')}`;

  constructor(private readonly send: Send) {}

  async open(): Promise<void> {
    // The call to random() keeps the planner from running the cast at once.
    const failing = `select ('${UNFINISHED}' || left(random()::text, 0))::integer`;
    await this.send({ text: `declare ${this.cursor} cursor with hold for ${failing}`, values: [] });
  }

  /** Selects an expression. Throws instead if the transaction that opened the guard has ended. */
  async select(expression: string, values: Statement['values']): Promise<PgResult> {
    const text = `select ${expression} where exists (select from pg_catalog.pg_cursors where name = '${this.cursor}')`;
    const result = await this.send({ text, values });
    if (result.rows.length === 0) throw new TransactionRequiredError(UNFINISHED);
    return result;
  }

  async close(): Promise<void> {
    await this.send({ text: `close ${this.cursor}`, values: [] });
  }
}

/** Takes the locks that the `write` function would, in the same order, so that two writes cannot deadlock. */
async function lockKeys(guard: CommitGuard, s: string, box: string, { messages }: WriteRequest): Promise<void> {
  const pairs = messages.flatMap(({ key, destinations }) =>
    key === null ? [] : destinations.map((destination) => JSON.stringify([destination, key])),
  );
  const hashes = `select distinct ${s}.hash_key($1, r->>0, r->>1) as hash from json_array_elements($2) r order by 1`;
  const locks = `(select count(pg_advisory_xact_lock(hash)) from (${hashes}) keys)`;
  await guard.select(locks, [box, `[${[...new Set(pairs)].join()}]`]);
}

/**
 * Does what `MessageStore.write` promises, in several statements. All key locks and repeat keys are taken before the
 * first part is sent. So a duplicate is found while there is nothing to undo, and no part has to wait for a lock.
 */
export async function writeInParts(send: Send, s: string, box: string, request: WriteRequest): Promise<Repeat[]> {
  const guard = new CommitGuard(send);
  const write = async (messages: WriteRequest['messages']): Promise<[number, string][]> => {
    const { args, bodies } = encodeWrite(box, { ...request, messages, lockKeys: false });
    return parse(await guard.select(`${s}.write($1, $2)`, [JSON.stringify(args), bodies])) as [number, string][];
  };
  await guard.open();
  if (request.lockKeys) await lockKeys(guard, s, box, request);
  // A message with no destination only reserves its repeat key.
  const repeats = request.messages.some(({ repeatKey }) => repeatKey !== null)
    ? new Map(await write(request.messages.map((message) => ({ ...message, destinations: [], body: NO_BODY }))))
    : new Map<number, string>();
  if (repeats.size === 0 || request.onRepeat === 'skip') {
    for (const part of partsOf(request.messages.filter((_, index) => !repeats.has(index)))) {
      await write(part.map((message) => ({ ...message, repeatKey: null })));
    }
  }
  await guard.close();
  return Array.from(repeats, ([index, originalId]) => ({ index, originalId }));
}

/** Gives a large write a transaction of its own. Any failure drops the connection, which rolls that back. */
export async function inOwnTransaction<Result>(
  pool: PgPool,
  timeouts: { readonly checkOutMs: number; readonly statementMs: number },
  work: (send: Send) => Promise<Result>,
): Promise<Result> {
  const client = await awaitPgConnection(timeouts.checkOutMs, pool.connect(), () => pool);
  // A pool listens for errors only on its idle clients, and an error event without a listener ends the process.
  client.on('error', ignore);
  const send: Send = (statement) => awaitAnswer(timeouts.statementMs, queryWithSizeLimit(client, statement, Infinity));
  try {
    await awaitAnswer(timeouts.checkOutMs, requireIdle(client));
    // If this process freezes halfway, the server ends the transaction and frees its locks.
    const idleLimit = `set local idle_in_transaction_session_timeout = ${Math.ceil(timeouts.statementMs)}`;
    const begin = { text: `begin isolation level read committed; ${idleLimit}`, values: [] };
    await awaitAnswer(timeouts.checkOutMs, queryWithSizeLimit(client, begin, Infinity));
    const result = await work(send);
    await send({ text: 'commit', values: [] });
    return result;
  } catch (error) {
    destroy(client);
    throw error;
  } finally {
    client.release();
    client.off('error', ignore);
  }
}
