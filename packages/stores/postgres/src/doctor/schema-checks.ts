import { judgeSchema } from '../../../../kit/src/internal.js';
import { schemaOn } from '../schema.js';
import { quoted } from '../sql/migrations/index.js';
import type { Check } from './examination.js';

const BLOATED_ROWS = 100_000;

export const checkRights: Check = async ({ read, settings: { schema } }) => {
  const found = await read<{ role: string; lacking: string[] }>(`
    select quote_ident(current_user) as role, array(
      select 'the schema' where not has_schema_privilege(n.oid, 'usage')
      union all select c.relname::text from pg_class c where c.relnamespace = n.oid and c.relkind = 'r' and exists(
        select from unnest(case when c.relname = 'schema_versions' then '{select}'
          when c.relname in ('history', 'pauses', 'lease_floors') then '{select,insert,delete}'
          when c.relname = 'boxes' then '{select,insert,update}'
          else '{select,insert,update,delete}' end::text[]) wanted where not has_table_privilege(c.oid, wanted))
    ) as lacking from pg_namespace n where n.nspname = '${schema}'`);
  if (!found) return { level: 'ok', message: 'There is no schema to have rights on yet.' };
  if (found.lacking.length === 0) return { level: 'ok', message: 'This role may read and write every table.' };
  const s = quoted(schema);
  return {
    level: 'fail',
    message: `Role ${found.role} lacks rights on ${found.lacking.join(', ')}.`,
    fix: `As the owner, run: grant usage on schema ${s} to ${found.role}; grant select, insert, update, delete on all tables in schema ${s} to ${found.role};`,
  };
};

export const checkSchema: Check = ({ client, settings }) => judgeSchema(schemaOn(client, settings));

export const checkBloat: Check = async ({ read, settings: { schema } }) => {
  const worst = await read<{ name: string; live: number; dead: number; autovacuum: boolean }>(`
    select relname as name, n_live_tup as live, n_dead_tup as dead, current_setting('autovacuum') = 'on' as autovacuum
    from pg_stat_user_tables where schemaname = '${schema}' order by n_dead_tup - n_live_tup desc limit 1`);
  if (worst && worst.dead > Math.max(BLOATED_ROWS, worst.live)) {
    return {
      level: 'warn',
      message: `Table ${worst.name} has about ${worst.dead} deleted rows beside ${worst.live} live ones.`,
      fix: `End any old transaction, then run: vacuum ${quoted(schema)}.${worst.name}`,
    };
  }
  if (worst?.autovacuum !== false) return { level: 'ok', message: 'Vacuum is keeping up.' };
  return { level: 'warn', message: 'Autovacuum is off, so the tables only grow.', fix: 'Set autovacuum = on.' };
};
