import type { MessageStore } from '../../../../core/src/index.js';
import type { Namespace } from './settings.js';

export type Migrations = 'run' | 'verify';

export interface StoreConnection {
  /** It serves outboxes and inboxes alike, whichever of the two its class is named after. */
  readonly store: MessageStore;
  /**
   * Names the database in messages, such as `PostgreSQL at db:5432 (database shop, schema event_forge)`. It never
   * includes the user name or the password.
   */
  readonly location: string;
  /** Ends the driver's connections, once the store has been closed. */
  close(): Promise<void>;
}

/**
 * Creates one kind of store from a database URL. It must import its store's package and driver dynamically, because
 * every run of the command loads all of these objects.
 */
export interface StoreDriver {
  readonly name: string;
  /** What its URLs start with, such as `postgres://`. */
  readonly schemes: readonly string[];
  /** The setting that `connect` and `migrationSql` get as their `namespace`. */
  readonly namespace: Namespace;
  /** True for a store that has nothing for `migrate` to create. */
  readonly schemaless?: true;
  /** Checks the settings, and opens no connection yet. */
  connect(url: string, namespace: string | undefined, migrations: Migrations): Promise<StoreConnection>;
  /** Absent in a store that is not a SQL database. */
  migrationSql?(namespace: string | undefined): Promise<string>;
}
