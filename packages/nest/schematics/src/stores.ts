import type { Project, Section } from './project.js';

interface StoreSetup {
  /** Describes a handler's transaction, for a comment in the generated handler. */
  readonly transaction: string;
  /** Tells the user where the database connections come from. */
  readonly note: string;
  readonly needs: readonly (readonly [Section, name: string, range: string])[];
}

/** The stores that `nest add` can set up, each named after the entry point that has its repositories. */
export type Store = 'typeorm' | 'postgres' | 'mysql';

export const STORES: Readonly<Record<Store, StoreSetup>> = {
  typeorm: {
    transaction: 'an EntityManager',
    note: "Event Forge uses the app's DataSource, which TypeOrmModule.forRoot() provides, on PostgreSQL, MySQL or MariaDB.",
    needs: [],
  },
  postgres: {
    transaction: 'a pg PoolClient',
    note: 'Event Forge connects to the PostgreSQL database at DATABASE_URL.',
    needs: [
      ['dependencies', 'pg', '^8.21.0'],
      ['devDependencies', '@types/pg', '^8.15.0'],
    ],
  },
  mysql: {
    transaction: 'a PoolConnection',
    note: 'Event Forge connects to the MySQL or MariaDB database at DATABASE_URL.',
    needs: [['dependencies', 'mysql2', '^3.11.0']],
  },
};

const OTHER_ORMS = { '@prisma/client': 'prisma', 'drizzle-orm': 'drizzle', kysely: 'kysely', knex: 'knex' };

/** Chooses a store from the app's dependencies. */
export function storeOf(project: Project): Store {
  if (project.has('typeorm') || project.has('@nestjs/typeorm')) return 'typeorm';
  return !project.has('pg') && ['mysql2', 'mysql', 'mariadb'].some((name) => project.has(name)) ? 'mysql' : 'postgres';
}

/**
 * Returns a warning if the app has an ORM that the generated module does not use. A separate pool cannot share the
 * ORM's transactions, which defeats the purpose of an outbox.
 */
export function ormWarning(project: Project, store: Store): string | undefined {
  const [name, entry] = Object.entries(OTHER_ORMS).find(([orm]) => project.has(orm)) ?? [];
  if (name === undefined || store === 'typeorm') return undefined;
  const fix =
    store === 'postgres'
      ? `Replace its repositories with those of event-forge/${entry ?? ''}.`
      : 'On MySQL only TypeORM and mysql2 transactions can be joined.';
  return `The app has ${name}, whose transactions this module cannot join. ${fix}`;
}
