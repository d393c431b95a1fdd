import { ConfigurationError, EventForgeError, LeaseLostError } from '../../../../core/src/index.js';
import { ignore, waitsFor } from '../../../../kit/src/internal.js';
import { dropSilentHandshakes } from './handshakes.js';
import type { PgClient, PgPool } from './pg-shapes.js';

/** Connection, authorisation, resource, shutdown and system errors; a missing database; a demoted primary. */
const UNAVAILABLE = /^(08|28|53|57P|58|3D000|25006|25P03)/;
const LEASE_LOST = 'EF001';
const POOL_END_CHECK_MS = 200;

export const waits = waitsFor('PostgreSQL', translate);
export const { unavailable, answered } = waits;

/** For errors from the store's own statements. Only what the server sent has a severity; the rest is the socket's. */
export function translate(error: unknown): unknown {
  if (error instanceof EventForgeError) return error;
  const { code = '', severity } = error as { code?: string; severity?: string };
  if (severity === undefined || UNAVAILABLE.test(code)) return unavailable(error);
  return code === LEASE_LOST ? new LeaseLostError() : error;
}

/** A transaction that takes too many locks by itself would do so again, so that is no outage to wait out. */
export function translateInTransaction(error: unknown): unknown {
  if (!(error as { hint?: string }).hint?.includes('max_locks_per_transaction')) return translate(error);
  return new ConfigurationError(
    "PostgreSQL's lock table is full, and config.lockKeys takes a lock for each key. Write fewer keys in one " +
      'transaction, or raise max_locks_per_transaction.',
    { cause: error },
  );
}

/** A pool that is ended, as by TypeORM's `destroy()`, never answers those who were waiting, and has no event for that. */
function unlessPoolEnds<Held extends { release(): unknown }>(
  pending: Promise<Held>,
  pool: () => PgPool,
): Promise<Held> {
  let asked: PgPool;
  try {
    asked = pool();
  } catch {
    // The library has no pool, so the checkout fails too.
    return pending;
  }
  return new Promise((resolve, reject) => {
    const timer = setInterval(() => {
      if (!asked.ending) return;
      clearInterval(timer);
      pending.then((late) => late.release()).catch(ignore);
      reject(new Error('The pool was ended while a call waited for a connection.'));
    }, POOL_END_CHECK_MS).unref();
    void pending.then(resolve, reject).finally(() => clearInterval(timer));
  });
}

/** Waits for a pooled connection, and gives it back if it comes too late. */
export async function checkedOut<Held extends { release(): unknown }>(
  ms: number,
  pending: Promise<Held>,
  pool: () => PgPool,
): Promise<Held> {
  try {
    return await waits.checkedOut(ms, unlessPoolEnds(pending, pool));
  } catch (error) {
    Promise.resolve()
      .then(() => dropSilentHandshakes(pool(), pending, ms))
      .catch(ignore);
    throw error;
  }
}

/** Drops a connection without waiting for the server. A pool discards a client that has been ended. */
export function destroy(client: PgClient): void {
  client.on('error', ignore);
  client.end().catch(ignore);
  client.connection.stream.destroy();
}

/** Not `ignore`, which others add to a client and take off again. */
const keepAlive = (): undefined => undefined;

/**
 * An error event without a listener ends the process. A pool emits one when the server ends an idle connection, and a
 * client can emit one as it is handed out, before whoever asked for it has had a turn. Returns what undoes this.
 */
export function guardPool(pool: PgPool): () => void {
  const guard = (client: PgClient): void => {
    if (!client.listeners('error').includes(keepAlive)) client.on('error', keepAlive);
  };
  pool.on('error', ignore);
  pool.on('acquire', guard);
  return (): void => {
    pool.off('error', ignore);
    pool.off('acquire', guard);
  };
}
