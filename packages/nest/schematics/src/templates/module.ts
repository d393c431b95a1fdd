import type { Store } from '../stores.js';

function options(outbox: string, inbox: string): string {
  return `outbox: { repository: ${outbox} },
        inbox: {
          repository: ${inbox},
          config: { enableRetry: true },
        },
        // This hands messages to the app's own handlers. To reach other
        // services, use a transport such as event-forge/rabbitmq instead.
        publisher: InboxPublisher,`;
}

/** Imports a store's repositories. `Store` is the prefix of their class names, such as `Postgres`. */
const importRepositories = (Store: string): string => `import {
  ${Store}InboxRepository,
  ${Store}OutboxRepository,
} from 'event-forge/${Store.toLowerCase()}';`;

const repositoryClasses = (Store: string): string => options(`${Store}OutboxRepository`, `${Store}InboxRepository`);

const newRepositories = (Store: string, argument: string): string =>
  options(`new ${Store}OutboxRepository(${argument})`, `new ${Store}InboxRepository(${argument})`);

/** A module that uses the connection which the app's ORM has. */
const ormModuleTemplate = (imports: string, settings: string): string => `import { Module } from '@nestjs/common';
import {
  InboxOutboxModule,
  InboxPublisher,
  type InboxOutboxModuleOptions,
} from 'event-forge';
${imports}

@Module({
  imports: [
    InboxOutboxModule.forRootAsync({
      useFactory: (): InboxOutboxModuleOptions => ({
        ${settings}
      }),
    }),
  ],
})
export class EventForgeModule {}
`;

interface DriverParts {
  /** The prefix of the repositories' class names, such as `Postgres`. */
  readonly Store: string;
  /** The names to import from `@nestjs/common`. */
  readonly nest: string;
  /** What the driver calls the object that holds its connections. It names the module and the function that opens it. */
  readonly Name: 'Pool' | 'Client' | 'Database';
  /** The code that imports the driver and defines that function, such as `openPool`. */
  readonly driver: string;
  /** The object's type, which is also its injection token unless `token` is given. */
  readonly type: string;
  readonly token?: string;
  /** What the repositories are given. By default it is the object itself. */
  readonly argument?: string;
  /** The statements that close it. */
  readonly close: string;
  /** The fields that `close` needs. */
  readonly fields?: string;
}

const POOL = {
  Name: 'Pool',
  type: 'Pool',
  fields: '  private ending?: Promise<void>;\n\n',
  close: `// Nest may call this hook twice, and a pool can be ended only once.
    await (this.ending ??= this.pool.end());`,
} as const;

/** A module that opens a connection of its own, and closes it after the boxes. */
function driverModuleTemplate(parts: DriverParts): string {
  const name = parts.Name.toLowerCase();
  const { Store, nest, Name, driver, type, token = type, argument = name, close, fields = '' } = parts;
  return `import { ${nest}, type OnApplicationShutdown } from '@nestjs/common';
import {
  BoxRegistry,
  InboxOutboxModule,
  InboxPublisher,
  type InboxOutboxModuleOptions,
} from 'event-forge';
${importRepositories(Store)}
${driver}

// If the app has a ${name} already, import its module below instead.
@Module({
  providers: [{ provide: ${token}, useFactory: open${Name} }],
  exports: [${token}],
})
export class ${Name}Module implements OnApplicationShutdown {
${fields}  constructor(
    ${token === type ? '' : `@Inject(${token}) `}private readonly ${name}: ${type},
    private readonly boxes: BoxRegistry,
  ) {}

  async onApplicationShutdown(): Promise<void> {
    await Promise.all(this.boxes.list().map((box) => box.close()));
    ${close}
  }
}

@Module({
  imports: [
    InboxOutboxModule.forRootAsync({
      imports: [${Name}Module],
      inject: [${token}],
      useFactory: (${name}: ${type}): InboxOutboxModuleOptions => ({
        ${newRepositories(Store, argument)}
      }),
    }),
  ],
})
export class EventForgeModule {}
`;
}

const IMPORT_SQLITE = "import Sqlite from 'better-sqlite3';";

/** Adapts a module to an app that is compiled without `esModuleInterop`. Mongoose has a real default export. */
export const withoutDefaultImport = (module: string): string =>
  module.replace(IMPORT_SQLITE, "import Sqlite = require('better-sqlite3');");

/** The module that `nest add` writes. */
export const MODULES: Readonly<Record<Store, string>> = {
  typeorm: ormModuleTemplate(importRepositories('TypeOrm'), repositoryClasses('TypeOrm')),
  mongoose: ormModuleTemplate(importRepositories('Mongoose'), repositoryClasses('Mongoose')),
  'plain-mongoose': ormModuleTemplate(
    `${importRepositories('Mongoose')}
import mongoose from 'mongoose';

// This is the connection that the app opens with mongoose.connect().
const { connection } = mongoose;`,
    newRepositories('Mongoose', 'connection'),
  ),
  postgres: driverModuleTemplate({
    ...POOL,
    Store: 'Postgres',
    nest: 'Logger, Module',
    driver: `import { Pool } from 'pg';

function openPool(): Pool {
  const pool = new Pool({ connectionString: process.env.DATABASE_URL });
  // Without a listener, an idle connection that breaks ends the process.
  return pool.on('error', ({ message }) => Logger.warn(message, 'Pool'));
}`,
  }),
  mysql: driverModuleTemplate({
    ...POOL,
    Store: 'MySql',
    nest: 'Inject, Module',
    token: 'POOL',
    driver: `import { createPool, type Pool } from 'mysql2/promise';

export const POOL = Symbol('Pool');

function openPool(): Pool {
  return createPool({ uri: process.env.DATABASE_URL });
}`,
  }),
  mongodb: driverModuleTemplate({
    Store: 'MongoDb',
    nest: 'Module',
    Name: 'Client',
    type: 'MongoClient',
    argument: 'client.db()',
    close: 'await this.client.close();',
    driver: `import { MongoClient } from 'mongodb';

function openClient(): Promise<MongoClient> {
  const url = process.env.DATABASE_URL;
  if (!url) throw new Error('Set DATABASE_URL, as in mongodb://host/database');
  return MongoClient.connect(url);
}`,
  }),
  sqlite: driverModuleTemplate({
    Store: 'Sqlite',
    nest: 'Inject, Module',
    Name: 'Database',
    type: 'Database',
    token: 'DATABASE',
    close: 'this.database.close();',
    driver: `${IMPORT_SQLITE}

type Database = Sqlite.Database;

export const DATABASE = Symbol('Database');

function openDatabase(): Database {
  const url = process.env.DATABASE_URL || 'sqlite:app.db';
  const database = new Sqlite(url.replace(/^sqlite:(\\/\\/)?/, ''));
  database.pragma('journal_mode = WAL');
  // With less, a power cut can undo a commit whose messages have been sent.
  database.pragma('synchronous = FULL');
  return database;
}`,
  }),
};
