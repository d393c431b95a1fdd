import { setTimeout as sleep } from 'node:timers/promises';
import type { PgClient, PgPool } from './pg-shapes.js';

/** `pg` offers no public way to reach a client that is still connecting. If these fields go, nothing is dropped. */
const connecting = (pool: PgPool): PgClient[] => pool._clients?.filter((client) => client._connecting) ?? [];

/**
 * By default a pool waits for ever on a server that accepts a connection and then says nothing, and each such
 * connection keeps a place in the pool and the process alive. For as long as an overdue checkout is pending, this
 * drops those that have been connecting for `ms` or more.
 */
export async function dropSilentHandshakes(pool: PgPool, checkout: Promise<unknown>, ms: number): Promise<void> {
  if (pool.options.connectionTimeoutMillis) return;
  const wait = { over: false };
  void Promise.allSettled([checkout]).then(() => (wait.over = true));
  while (!wait.over) {
    const suspects = connecting(pool);
    // A pool that is ending never answers those who wait.
    if (pool.ending && suspects.length === 0) return;
    await sleep(ms, undefined, { ref: false });
    for (const client of suspects) if (client._connecting) client.connection.stream.destroy();
  }
}
