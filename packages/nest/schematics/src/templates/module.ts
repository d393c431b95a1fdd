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

const TYPEORM = `import { Module } from '@nestjs/common';
import {
  InboxOutboxModule,
  InboxPublisher,
  type InboxOutboxModuleOptions,
} from 'event-forge';
import {
  TypeOrmInboxRepository,
  TypeOrmOutboxRepository,
} from 'event-forge/typeorm';

@Module({
  imports: [
    InboxOutboxModule.forRootAsync({
      useFactory: (): InboxOutboxModuleOptions => ({
        ${options('TypeOrmOutboxRepository', 'TypeOrmInboxRepository')}
      }),
    }),
  ],
})
export class EventForgeModule {}
`;

interface PoolParts {
  /** The prefix of the repositories' class names, such as `Postgres`. */
  readonly Store: string;
  /** The names to import from `@nestjs/common`. */
  readonly nest: string;
  /** The code that imports the driver and defines `openPool`. */
  readonly driver: string;
  readonly token: string;
}

const poolModuleTemplate = ({
  Store,
  nest,
  driver,
  token,
}: PoolParts): string => `import { ${nest}, type OnApplicationShutdown } from '@nestjs/common';
import {
  BoxRegistry,
  InboxOutboxModule,
  InboxPublisher,
  type InboxOutboxModuleOptions,
} from 'event-forge';
import {
  ${Store}InboxRepository,
  ${Store}OutboxRepository,
} from 'event-forge/${Store.toLowerCase()}';
${driver}

// If the app has a pool already, import its module below in place of this one.
@Module({
  providers: [{ provide: ${token}, useFactory: openPool }],
  exports: [${token}],
})
export class PoolModule implements OnApplicationShutdown {
  private ending?: Promise<void>;

  constructor(
    ${token === 'Pool' ? '' : `@Inject(${token}) `}private readonly pool: Pool,
    private readonly boxes: BoxRegistry,
  ) {}

  async onApplicationShutdown(): Promise<void> {
    await Promise.all(this.boxes.list().map((box) => box.close()));
    // Nest may call this hook twice, and a pool can be ended only once.
    await (this.ending ??= this.pool.end());
  }
}

@Module({
  imports: [
    InboxOutboxModule.forRootAsync({
      imports: [PoolModule],
      inject: [${token}],
      useFactory: (pool: Pool): InboxOutboxModuleOptions => ({
        ${options(`new ${Store}OutboxRepository(pool)`, `new ${Store}InboxRepository(pool)`)}
      }),
    }),
  ],
})
export class EventForgeModule {}
`;

/** The module that `nest add` writes. */
export const MODULES: Readonly<Record<Store, string>> = {
  typeorm: TYPEORM,
  postgres: poolModuleTemplate({
    Store: 'Postgres',
    nest: 'Logger, Module',
    token: 'Pool',
    driver: `import { Pool } from 'pg';

function openPool(): Pool {
  const pool = new Pool({ connectionString: process.env.DATABASE_URL });
  // Without a listener, an idle connection that breaks ends the process.
  return pool.on('error', ({ message }) => Logger.warn(message, 'Pool'));
}`,
  }),
  mysql: poolModuleTemplate({
    Store: 'MySql',
    nest: 'Inject, Module',
    token: 'POOL',
    driver: `import { createPool, type Pool } from 'mysql2/promise';

export const POOL = Symbol('Pool');

function openPool(): Pool {
  return createPool({ uri: process.env.DATABASE_URL });
}`,
  }),
};
