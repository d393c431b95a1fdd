import { ConfigurationError, InvalidInputError, StoreUnavailableError } from '../../../../core/src/index.js';
import {
  checkDriver,
  ignore,
  releaseToPool,
  setupConnectionsFor,
  SUPPORTED_VERSIONS,
  upgradeCommand,
} from '../../../../kit/src/internal.js';
import type { Statement } from '../sql/statements.js';
import { awaitAnswer, awaitPgConnection, destroy } from './failures.js';
import type { PgClient, PgPool, PgResult } from './pg-shapes.js';

/**
 * A JavaScript string holds at most 512 MiB. For a longer value, pg throws in its socket listener, which ends the
 * process.
 */
const MAX_ANSWER_BYTES = 500 * 2 ** 20;

/** Opens a connection outside the pool, with the pool's settings and its hooks (which may set a role). */
export async function connectOutsidePool(pool: PgPool, timeoutMs: number): Promise<PgClient> {
  const client = new pool.Client(
    pool.clientSettings ? await awaitAnswer(timeoutMs, pool.clientSettings()) : pool.options,
  );
  if (typeof client.getTransactionStatus !== 'function' || !('connection' in client)) {
    // The client itself is tested, because an ORM may bring its own copy of pg. The installed version is looked at only
    // to give a more exact error.
    checkDriver('pg');
    throw new ConfigurationError(
      `Event Forge needs pg ${SUPPORTED_VERSIONS.pg.oldest} or later, without pg-native, to tell whether a transaction ` +
        `is open. This pool is from an older pg, or from pg-native. Run: ${upgradeCommand('pg')}`,
    );
  }
  client.on('error', ignore);
  const prepare = async (): Promise<void> => {
    await client.connect();
    await pool.options.onConnect?.(client);
    for (const listener of pool.listeners('connect')) await listener(client);
  };
  try {
    await awaitAnswer(timeoutMs, prepare());
    return client;
  } catch (error) {
    destroy(client);
    throw error;
  }
}

/** Closes a connection cleanly, or drops it if the server has not answered within a second. */
export async function disconnect(client: PgClient): Promise<void> {
  await awaitAnswer(1000, client.end()).catch(ignore);
  destroy(client);
}

export const onSetupConnection = setupConnectionsFor({ connect: connectOutsidePool, disconnect, destroy });

/** Runs a statement, and drops the connection as soon as the result is larger than `maxBytes`. */
export function queryWithSizeLimit(client: PgClient, { text, values }: Statement, maxBytes: number): Promise<PgResult> {
  const { stream } = client.connection;
  return new Promise((resolve, reject) => {
    let bytes = 0;
    const count = (chunk: Buffer): void => {
      if ((bytes += chunk.length) <= maxBytes) return;
      reject(new InvalidInputError('limit', `selects more than ${maxBytes} bytes. Ask for fewer messages at a time.`));
      destroy(client);
    };
    stream.on('data', count);
    client
      .query({ text, values, rowMode: 'array' })
      .finally(() => stream.off('data', count))
      .then(resolve, reject);
  });
}

/** Runs one statement on a pooled connection, which is replaced if it fails or hangs. */
export async function queryPool(pool: PgPool, statement: Statement, timeoutMs: number): Promise<PgResult> {
  const client = await awaitPgConnection(timeoutMs, pool.connect(), () => pool);
  // A pool listens for errors only on its idle clients, and an error event without a listener ends the process.
  client.on('error', ignore);
  try {
    const result = requireIdle(client).then(() => queryWithSizeLimit(client, statement, MAX_ANSWER_BYTES));
    return await awaitAnswer(timeoutMs, result);
  } catch (error) {
    if (error instanceof StoreUnavailableError || statement.script) destroy(client);
    throw error;
  } finally {
    releaseToPool(client);
    client.off('error', ignore);
  }
}

/** Throws if a pooled connection is inside a transaction. Using it would commit or abort someone else's writes. */
export async function requireIdle(client: PgClient): Promise<void> {
  if (client.getTransactionStatus() === 'I') return;
  // Its last user may not have awaited a COMMIT or ROLLBACK.
  await client.query('');
  if (client.getTransactionStatus() === 'I') return;
  throw new StoreUnavailableError(
    'The pool handed out a connection that is inside a transaction, so it was closed. Look for ' +
      "pool.query('BEGIN'), or for a client or QueryRunner that is released without COMMIT or ROLLBACK.",
  );
}
