import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { startPostgres } from '../../../../libs/embedded-postgres/src/index.js';
import { settingOf } from '../system.js';
import { systemNamed } from '../systems/index.js';
import type { Database, Store } from './store.js';

/** Loads a copied database into the server's cache, where a backlog that was just written would be. */
const WARM = `select pg_prewarm(oid) from pg_class where relkind in ('r', 'i') and oid >= 16384 order by relkind desc`;

/** Resolves to the rows of the last statement. */
async function execute(url: string, ...statements: string[]): Promise<Record<string, string>[]> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    let rows: Record<string, string>[] = [];
    for (const statement of statements) ({ rows } = await client.query<Record<string, string>>(statement));
    return rows;
  } finally {
    await client.end();
  }
}

async function create(serverUrl: string, clauses = ''): Promise<Database> {
  const name = `bench_${randomBytes(8).toString('hex')}`;
  await execute(serverUrl, `create database ${name} ${clauses}`);
  return {
    url: Object.assign(new URL(serverUrl), { pathname: name }).href,
    drop: () => execute(serverUrl, `drop database ${name} with (force)`),
  };
}

export const postgres: Store = {
  async start() {
    const embedded = process.env.DATABASE_URL ? undefined : await startPostgres();
    const url = embedded?.url ?? process.env.DATABASE_URL ?? '';
    const [about] = await execute(url, 'show server_version');
    return {
      description: `PostgreSQL ${String(about?.server_version)}, ${embedded ? 'at its defaults' : 'at DATABASE_URL'}`,
      create: () => create(url),
      async copy(original) {
        // This strategy ends with a checkpoint, and so leaves nothing to be written during the measurement.
        const copy = await create(url, `template ${new URL(original.url).pathname.slice(1)} strategy file_copy`);
        await execute(copy.url, 'create extension pg_prewarm', WARM);
        return copy;
      },
      stop: async () => embedded?.stop(),
    };
  },
  open: (system, url, keyed) => systemNamed(system)(settingOf(url, keyed)),
  finishWrites: (url) => execute(url, 'vacuum analyze', 'checkpoint'),
};
