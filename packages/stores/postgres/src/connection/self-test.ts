import type { Logger } from '../../../../core/src/index.js';
import { privateApiError, RunOnce, sharedBy } from '../../../../kit/src/internal.js';
import { checkedQuery } from './checked-query.js';
import { onSetupConnection } from './connect.js';
import { ConnectionMonitor, TransactionEndListeners } from './connection-monitor.js';
import { awaitAnswer } from './failures.js';
import type { PgClient, PgPool } from './pg-shapes.js';

function check(works: boolean, failure: string): void {
  if (!works) throw privateApiError('pg', failure);
}

/** Queues a statement behind the COMMIT of an empty transaction, and checks what each hook saw of that. */
async function tryHooks(client: PgClient): Promise<void> {
  // Causing a real error would put one in the server's log at every boot. So this only checks that pg itself listens
  // for an event of this name.
  check(client.connection.listenerCount('errorMessage') > 0, "the server's errors cannot be followed");
  await client.query('begin');
  const wasReady = client.readyForQuery;
  const monitor = new ConnectionMonitor(client);
  const seen: { ending: boolean; status?: string | null } = { ending: false };
  new TransactionEndListeners().once(client, () => (seen.ending = true));

  const committing = client.query('commit');
  const isReady = client.readyForQuery;
  const queued = checkedQuery(client, { text: 'select', values: [] }, () => {
    seen.status = client.getTransactionStatus();
    return undefined;
  });
  await Promise.all([committing, queued]);

  check(wasReady === true && isReady === false, 'a busy connection cannot be told from an idle one');
  check(seen.status === 'I', 'a write cannot be checked as it is sent, so it could commit outside its transaction');
  check(seen.ending, 'the end of a transaction goes unnoticed');
  check(monitor.commits === 1, 'a commit cannot be told from a rollback');
}

/**
 * Checks that the private parts of pg on which the store relies behave as expected, once for each pool. It uses a
 * connection of its own, and writes nothing.
 */
export function testPgHooks(pool: PgPool, timeoutMs: number, logger: Logger): Promise<void> {
  return sharedBy(pool, 'pg-hooks-test', () => new RunOnce()).run(() => test(pool, timeoutMs, logger));
}

async function test(pool: PgPool, timeoutMs: number, logger: Logger): Promise<void> {
  const client = await onSetupConnection(pool, timeoutMs, async (connected) => {
    await awaitAnswer(timeoutMs, tryHooks(connected));
    return connected;
  });
  // No message is at risk if hung connections cannot be dropped, so this is a warning and the app may start.
  if (pool.options.connectionTimeoutMillis || (Array.isArray(pool._clients) && client._connecting === false)) return;
  logger.warn(
    'With this version of pg, Event Forge cannot drop a connection that hangs while it is being opened. Set the ' +
      "pool's connectionTimeoutMillis. See docs/reference/private-hooks.md.",
  );
}
