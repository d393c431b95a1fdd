import { StoreUnavailableError } from '../../../../core/src/index.js';
import type { PgClient } from './pg-shapes.js';

/** Refuses a pooled connection that is in a transaction: we would commit, or abort, someone else's writes. */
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

/**
 * Calls `send` when the next statement would go out on its own. In pipeline mode pg sends at once, while the
 * transaction status is still that from before the statements under way.
 */
export function whenNotPipelined(client: PgClient, send: () => void): void {
  const isBusy = (): boolean => client.readyForQuery === false && !client.connection.stream.destroyed;
  if (!client.pipeline || !isBusy()) {
    send();
    return;
  }
  const retry = (): void => {
    if (isBusy()) return;
    client.off('drain', retry);
    client.off('end', retry);
    send();
  };
  // Each waiting write is a listener, and a hundred of them are no leak.
  client.setMaxListeners(0);
  client.on('drain', retry);
  client.on('end', retry);
}
