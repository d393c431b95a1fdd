import type { MessageStore } from '../../../../core/src/index.js';
import type { Namespace } from './settings.js';

export type Migrations = 'run' | 'verify';

export interface StoreConnection {
  /** It serves every box in its database, whichever kind its class is named for. */
  readonly store: MessageStore;
  /** Such as `PostgreSQL at db:5432 (database shop, schema event_forge)`. It holds no part of the login. */
  readonly location: string;
  /** Ends the driver's connections, once the store has been closed. */
  close(): Promise<void>;
}

/** One kind of store. It loads its package and driver only when it is used. */
export interface StoreDriver {
  readonly name: string;
  readonly schemes: readonly string[];
  /** The setting that `connect` and `migrationSql` get as their `namespace`. */
  readonly namespace: Namespace;
  /** Checks the settings, and opens no connection yet. */
  connect(url: string, namespace: string | undefined, migrations: Migrations): Promise<StoreConnection>;
  /** Absent in a store that has no schema. */
  migrationSql?(namespace: string | undefined): Promise<string>;
}
