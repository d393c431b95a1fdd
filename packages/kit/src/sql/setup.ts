// What the stores on one pool share while they open: they test the driver, and check or migrate their schemas.
import { StoreUnavailableError } from '../../../core/src/index.js';
import { sharedBy } from '../../../core/src/internal.js';
import { OutsideConnections, type Closing } from './outside-connections.js';

/** A migration takes far longer than a renewal, so it counts as stuck only after this long. */
const STUCK_AFTER_MS = 5000;

/**
 * The connections for these steps. Each is closed after one use, because a migration changes its settings. They are
 * apart from the reserved ones, which must never wait for a migration.
 */
export function setupConnectionsOf<Client>(pool: object, closing: Closing<Client>): OutsideConnections<Client> {
  return sharedBy(pool, 'setup-connections', () => new OutsideConnections(closing, STUCK_AFTER_MS));
}

/** Runs a test of the driver once for a pool. After a failure, the next store runs it again, with its own settings. */
export function oncePerPool(pool: object, name: string, test: () => Promise<void>): Promise<void> {
  const shared = sharedBy<{ run?: Promise<void> }>(pool, name, () => ({}));
  return (shared.run ??= test().catch((error: unknown) => {
    shared.run = undefined;
    throw error;
  }));
}

/**
 * Has the stores of one schema check or migrate it one after another. They would otherwise each wait for the migration's
 * lock on a connection of their own. An outage also fails those that are waiting, so that they do not time out in turn.
 */
export function inTurnForSchema<Result>(pool: object, schema: string, step: () => Promise<Result>): Promise<Result> {
  const lastTurns = sharedBy(pool, 'schema-turns', () => new Map<string, Promise<unknown>>());
  const afterFailure = (error: unknown): Promise<Result> =>
    error instanceof StoreUnavailableError ? Promise.reject(error) : step();
  const turn: Promise<Result> = (lastTurns.get(schema)?.then(step, afterFailure) ?? step()).finally(() => {
    if (lastTurns.get(schema) === turn) lastTurns.delete(schema);
  });
  lastTurns.set(schema, turn);
  return turn;
}
