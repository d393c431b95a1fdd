import { randomBytes } from 'node:crypto';
import { PostgresInboxRepository, PostgresOutboxRepository } from 'event-forge/postgres';
import pg from 'pg';
import { startPostgres } from '../../../../libs/embedded-postgres/src/index.js';
import { settingOf } from '../system.js';
import { systemNamed } from '../systems/index.js';
import type { Database, Store } from './store.js';

/** Loads a copied database into the server's cache, where a backlog that was just written would be. */
const WARM = `select pg_prewarm(oid) from pg_class where relkind in ('r', 'i') and oid >= 16384 order by relkind desc`;

/** The columns in which a copy is the same as its original. They are looked up, so that no new column is missed. */
const SAME_COLUMNS = `
  select string_agg(quote_ident(column_name), ', ') as columns from information_schema.columns
  where table_schema = 'event_forge' and table_name = 'messages' and is_identity = 'NO' and is_generated = 'NEVER'
    and column_name not in ('id', 'message_id')`;

/** Autovacuum does nothing without `track_counts`. */
const ABOUT = `
  select current_setting('server_version') as version, current_setting('autovacuum') as autovacuum,
    current_setting('track_counts') as track_counts`;

const NO_AUTOVACUUM =
  'WARNING: Autovacuum does not run on the server at DATABASE_URL, so these figures are not those of a real server. ' +
  'Turn on autovacuum and track_counts there, or unset DATABASE_URL.';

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

/** Each copy gets its own ids, and its own record for recognising duplicates, as a message that is received does. */
async function copyReceived(url: string, copies: number): Promise<void> {
  const columns = String((await execute(url, SAME_COLUMNS))[0]?.columns);
  await Promise.all([
    execute(
      url,
      `insert into event_forge.messages (id, message_id, ${columns})
       select left(id, 24) || lpad(to_hex(n), 12, '0'), 'copy-' || n, ${columns}
       from event_forge.messages, generate_series(1, ${copies}) n`,
    ),
    execute(
      url,
      `insert into event_forge.repeat_keys (box, hash, message_id, expires_at)
       select box, substr(sha256(hash || int4send(n)), 1, length(hash)),
         left(message_id, 24) || lpad(to_hex(n), 12, '0'), expires_at
       from event_forge.repeat_keys, generate_series(1, ${copies}) n`,
    ),
  ]);
}

export const postgres: Store = {
  async start() {
    const embedded = process.env.DATABASE_URL ? undefined : await startPostgres();
    const url = embedded?.url ?? process.env.DATABASE_URL ?? '';
    const [about] = await execute(url, ABOUT);
    const vacuums = about?.autovacuum === 'on' && about.track_counts === 'on';
    if (!vacuums && embedded) {
      await embedded.stop();
      throw new Error(
        'The PostgreSQL that the benchmark started has autovacuum off. Check its postgresql.conf.sample.',
      );
    }
    if (!vacuums) console.error(NO_AUTOVACUUM);
    const server = `PostgreSQL ${String(about?.version)}, ${embedded ? 'at its defaults' : 'at DATABASE_URL'}`;
    return {
      description: vacuums ? `${server}, with autovacuum on` : `${server}\n${NO_AUTOVACUUM}`,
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
  open: (system, url, keyed, arrival) => systemNamed(system)(settingOf(url, keyed, arrival)),
  repository(kind, url) {
    const { pool } = settingOf(url);
    return kind === 'outbox' ? new PostgresOutboxRepository(pool) : new PostgresInboxRepository(pool);
  },
  copyReceived,
  finishWrites: (url) => execute(url, 'vacuum analyze', 'checkpoint'),
};
