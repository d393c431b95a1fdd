import type { Project, Section } from './project.js';

interface StoreSetup {
  /** What a handler gets as its transaction. */
  readonly transaction: string;
  /** Where its connections come from. */
  readonly note: string;
  readonly needs: readonly (readonly [Section, name: string, range: string])[];
}

/** By the entry point that has the repositories. */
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

/** Judged by the app's dependencies. */
export function storeOf(project: Project): Store {
  if (project.has('typeorm') || project.has('@nestjs/typeorm')) return 'typeorm';
  return !project.has('pg') && ['mysql2', 'mysql', 'mariadb'].some((name) => project.has(name)) ? 'mysql' : 'postgres';
}

/** A pool of its own shares no transaction with the app's ORM, and that is what an outbox is for. */
export function ormWarning(project: Project, store: Store): string | undefined {
  const [name, entry] = Object.entries(OTHER_ORMS).find(([orm]) => project.has(orm)) ?? [];
  if (name === undefined || store === 'typeorm') return undefined;
  const cure =
    store === 'postgres'
      ? `Replace its repositories with those of event-forge/${entry ?? ''}.`
      : 'On MySQL only TypeORM and mysql2 transactions can be joined.';
  return `The app has ${name}, whose transactions this module cannot join. ${cure}`;
}
