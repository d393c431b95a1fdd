// What the stores on one pool share while they open: they test the driver, and check or migrate their schemas.
import { StoreUnavailableError } from '../../../core/src/index.js';
import { sharedBy } from '../../../core/src/internal.js';
import { OutsideConnections, type Closing } from './outside-connections.js';

/** A migration takes far longer than a renewal, so it counts as stuck only after this long. */
const STUCK_AFTER_MS = 5000;

interface SetupDriver<Pool, Client> extends Closing<Client> {
  /** Opens a connection outside the pool, with the pool's settings. */
  connect(pool: Pool, timeoutMs: number): Promise<Client>;
}

type OnSetupConnection<Pool, Client> = <Result>(
  pool: Pool,
  timeoutMs: number,
  step: (client: Client) => Promise<Result>,
) => Promise<Result>;

/**
 * Makes a driver's `onSetupConnection`, which runs a step of opening a store on a new connection outside the pool,
 * because the app's first write may be holding the pool's last one. Only a few such steps run at once on one pool.
 *
 * Each connection is closed after one use, because a migration changes its settings. They are apart from the reserved
 * connections, which must never wait for a migration.
 */
export function setupConnectionsFor<Pool extends object, Client>(
  driver: SetupDriver<Pool, Client>,
): OnSetupConnection<Pool, Client> {
  return (pool, timeoutMs, step) => {
    const connections = sharedBy(pool, 'setup-connections', () => new OutsideConnections(driver, STUCK_AFTER_MS));
    return connections.use({ connect: () => driver.connect(pool, timeoutMs), timeoutMs }, step);
  };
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
