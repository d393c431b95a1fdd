// Writes the dump of what this release stores in SQLite. Once that is released, its dump must stay as it is.
//   node --import ./libs/run-typescript/src/register.js test/migrations/write-sqlite-dump.ts
import { writeFile } from 'node:fs/promises';
import Database from 'better-sqlite3';
import { SqliteInboxRepository, SqliteOutboxRepository } from 'event-forge/sqlite';
import { writeEveryState } from './every-state.fixture.js';
import { writeTenants } from './tenants.fixture.js';

// A stack would name the folders of whoever wrote the dump.
Error.stackTraceLimit = 0;

const db = new Database(':memory:');
const boxes = { outbox: new SqliteOutboxRepository(db), inbox: new SqliteInboxRepository(db) };
await writeEveryState(boxes);
await writeTenants(boxes);

const column = (sql: string) => db.prepare(sql).pluck().all() as string[];
const statements = column("select sql from sqlite_schema where name like 'event_forge%' order by rowid");
for (const table of column("select name from sqlite_schema where type = 'table' order by name")) {
  const values = column(`select name from pragma_table_info('${table}')`).map((name) => `quote("${name}")`);
  const rows = column(`select concat_ws(', ', ${values.join()}) from ${table}`);
  statements.push(`delete from ${table}`, ...rows.map((row) => `insert into ${table} values (${row})`));
}
const [version] = column('select version from event_forge_format');
await writeFile(
  new URL(`dumps/sqlite-version-${version}.sql`, import.meta.url),
  `-- Written by test/migrations/write-sqlite-dump.ts.\n${statements.join(';\n')};\n`,
);
