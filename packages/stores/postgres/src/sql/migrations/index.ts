import { refuse, type Reader } from '../../../../../kit/src/internal.js';
import { version1 } from './001/index.js';
import { retireEnqueue } from './002/enqueue.js';
import { version2 } from './002/index.js';

interface Migration {
  readonly sql: (quotedSchema: string) => string;
  /** The lowest `SCHEMA_VERSION` whose code still runs once this is applied. */
  readonly oldestCompatibleVersion: number;
  /**
   * A function that this migration creates. If it exists, the migration has been applied, even if `schema_versions` has
   * been emptied, as an app's tests may do.
   */
  readonly adds: string;
  /** What has to be done before the earlier migrations can run again over this one's functions. */
  readonly beforeRerun?: (quotedSchema: string) => string;
}

/** Numbered from 1 and forward-only. A released migration is never edited. */
export const MIGRATIONS: readonly Migration[] = [
  { sql: version1, oldestCompatibleVersion: 1, adds: 'lock_queue' },
  { sql: version2, oldestCompatibleVersion: 1, adds: 'catch_up_sequence', beforeRerun: retireEnqueue },
];

export const SCHEMA_VERSION = MIGRATIONS.length;
export const DEFAULT_SCHEMA = 'event_forge';

/** The name is written into function bodies and string literals, so it is kept to characters that are safe there. */
export const readSchemaName: Reader<string> = (value, path) =>
  typeof value === 'string' && /^(?!pg_)[\w-]{1,63}$/.test(value)
    ? value
    : refuse(path, value, 'up to 63 letters, digits, _ and -, not starting with pg_');

export const quoteSchema = (schema: string): string => `"${schema}"`;

/**
 * One statement that applies the missing migrations, all or none. Replicas that run it at the same time take turns. If
 * the tables were dropped but the functions remain, as after TypeORM's `dropSchema` on a schema that is shared with the
 * app, it applies every migration again.
 */
export function migrationStatement(schema: string): string {
  const s = quoteSchema(schema);
  const steps = MIGRATIONS.map(
    ({ sql, oldestCompatibleVersion, adds }, index) => `
  if not exists(select from ${s}.schema_versions where version = ${index + 1}) then
    v_sql := $migration$${sql(s)}$migration$;
    if v_dropped then
      execute replace(replace(v_sql, 'create function', 'create or replace function'), 'create procedure', 'create or replace procedure');
    elsif not ${hasFunction(schema, adds)} then
      execute v_sql;
    end if;
    insert into ${s}.schema_versions (version, oldest_code) values (${index + 1}, ${oldestCompatibleVersion});
  end if;`,
  );
  const beforeRerun = MIGRATIONS.map(({ beforeRerun: sql }) => sql?.(s) ?? '').join('');
  // "create … if not exists" is avoided, because it needs the right to create even when the object exists.
  return `do $migrate$
declare
  v_dropped boolean;
  v_sql text;
begin
  perform pg_advisory_xact_lock(hashtextextended('${s}', 3));
  v_dropped := ${versionShown(schema)} > 0 and not ${hasTable(schema, 'messages')};
  if v_dropped then execute $migration$${beforeRerun}$migration$; end if;
  if not exists(select from pg_namespace where nspname = '${schema}') then create schema ${s}; end if;
  if not ${hasVersionsTable(schema)} then
    create table ${s}.schema_versions (
      version integer primary key, oldest_code integer not null, applied_at timestamptz not null default now());
  end if;${steps.join('')}
end $migrate$`;
}

const hasTable = (schema: string, name: string): string =>
  `exists(select from pg_tables where schemaname = '${schema}' and tablename = '${name}')`;

export const hasVersionsTable = (schema: string): string => hasTable(schema, 'schema_versions');

const hasFunction = (schema: string, name: string): string =>
  `exists(select from pg_proc p join pg_namespace n on n.oid = p.pronamespace where n.nspname = '${schema}' and p.proname = '${name}')`;

/** An SQL expression for the highest version whose `adds` function exists, or 0. */
export const versionShown = (schema: string): string =>
  `greatest(0, ${MIGRATIONS.map(({ adds }, index) => `case when ${hasFunction(schema, adds)} then ${index + 1} end`).join(', ')})`;
