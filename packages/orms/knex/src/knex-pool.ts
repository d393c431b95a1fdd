import { promisify } from 'node:util';
import { ConfigurationError } from '../../../core/src/index.js';
import { ignore, sharedBy } from '../../../kit/src/internal.js';
import {
  unknownInternals,
  type PgClient,
  type PgPool,
  type PgPooledClient,
} from '../../../stores/postgres/src/internal.js';

/** The parts of `knex.client` that the adapter uses. */
export interface KnexClient {
  readonly dialect?: string;
  readonly driverName?: string;
  readonly driver?: { readonly Client: PgPool['Client'] };
  readonly connectionSettings?: object;
  readonly config: {
    readonly connection?: unknown;
    readonly connectionPool?: Partial<PgPool>;
    readonly pool?: { readonly afterCreate?: (client: PgClient, done: (error: unknown) => void) => void };
  };
  /** Undefined after `knex.destroy()`. */
  readonly pool?: {
    readonly destroyed?: boolean;
    readonly max?: number;
    readonly used?: readonly { readonly resource: PgClient }[];
  };
  acquireConnection(): Promise<PgClient>;
  releaseConnection(client: PgClient): Promise<unknown>;
}

export function releaseToKnex(knex: KnexClient, client: PgClient): void {
  // Mark a dropped connection at once. Knex does so only when the socket has closed, and would reuse it until then.
  if (client.connection.stream.destroyed) Object.assign(client, { __knex__disposed: 'Event Forge dropped it.' });
  // When it runs a transaction on a connection that we supply, Knex leaves the id behind, and its logs would show it.
  Reflect.deleteProperty(client, '__knexTxId');
  // After `knex.destroy()` there is no pool to take it.
  if (knex.pool) knex.releaseConnection(client).catch(ignore);
}

/** Wraps Knex's pool in the interface of a `pg` pool, so that the store does not need a second pool. */
function asPgPool(knex: KnexClient, Client: PgPool['Client']): PgPool {
  const { connection, pool: { afterCreate } = {} } = knex.config;
  return {
    Client,
    options: { onConnect: afterCreate && promisify(afterCreate), max: knex.pool?.max },
    // A `connection` function may return short-lived credentials, so it is called for every new connection.
    clientSettings: async () =>
      typeof connection === 'function'
        ? (connection as () => Promise<object>)()
        : Promise.resolve(knex.connectionSettings ?? {}),
    async connect(): Promise<PgPooledClient> {
      const client = await knex.acquireConnection();
      return Object.assign(client, {
        release(): void {
          releaseToKnex(knex, client);
        },
      });
    },
    // Knex listens for errors on all of its connections.
    on: ignore,
    off: ignore,
    listeners: () => [],
    get ending(): boolean {
      return knex.pool?.destroyed ?? true;
    },
    get _clients(): PgClient[] {
      return knex.pool?.used?.map(({ resource }) => resource) ?? [];
    },
  };
}

/** The pool for the store: the `pg` pool that Knex was given as `connectionPool`, or else Knex's own. */
export function poolOf(knex: KnexClient): PgPool {
  const { connection, connectionPool } = knex.config;
  if (connectionPool?.Client && Array.isArray(connectionPool._clients)) return connectionPool as PgPool;
  if (connectionPool || !knex.pool) {
    throw new ConfigurationError(
      'The Knex repositories need a knex that is not destroyed, and has either `connection` settings and a pool of ' +
        'its own, or a pg Pool as its `connectionPool`.',
    );
  }
  const hasSettings = typeof connection === 'function' || knex.connectionSettings !== undefined;
  if (!knex.driver?.Client || !hasSettings || !Array.isArray(knex.pool.used)) throw unknownInternals('Knex');
  const { Client } = knex.driver;
  // Repositories share their connections outside the pool only if they get the same pool object.
  return sharedBy(knex, 'pg-pool', () => asPgPool(knex, Client));
}
