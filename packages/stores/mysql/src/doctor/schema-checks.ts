import { judgeSchema } from '../../../../kit/src/internal.js';
import { errnoOf } from '../connection/failures.js';
import { schemaOn, tablesOf } from '../schema.js';
import type { Check } from './examination.js';

const TABLE_ACCESS_DENIED = 1142;

export const checkSchema: Check = ({ connection, settings }) =>
  judgeSchema(schemaOn(connection, { ...settings, migrations: 'verify' }));

/** Prepares statements and never runs them. The grant tables would not show what a user has through a role. */
export const checkRights: Check = async ({ read, settings: { tablePrefix } }) => {
  const lacking = new Set<string>();
  const columns = new Map(
    (await read(`select table_name, column_name from information_schema.columns
      where table_schema = database() and ordinal_position = 1`)) as [string, string][],
  );
  for (const table of tablesOf(tablePrefix).filter((name) => !name.endsWith('schema_versions'))) {
    const column = `\`${columns.get(table) ?? 'hidden'}\``;
    for (const statement of [
      `select 1 from ${table}`,
      `insert into ${table} () values ()`,
      `update ${table} set ${column} = ${column}`,
      `delete from ${table}`,
    ]) {
      await read(`prepare event_forge from '${statement}'`).catch((error: unknown) => {
        if (errnoOf(error) !== TABLE_ACCESS_DENIED) throw error;
        lacking.add(table);
      });
    }
  }
  if (lacking.size === 0) return { level: 'ok', message: 'This user may read and write every table.' };
  const [[database = '', user = ''] = []] = await read('select database(), current_user()');
  const account = `'${user.replace(/@(?=[^@]*$)/, "'@'")}'`;
  return {
    level: 'fail',
    message: `User ${user} lacks rights on ${[...lacking].join(', ')}.`,
    fix: `As an administrator, run: grant select, insert, update, delete, execute on \`${database}\`.* to ${account};`,
  };
};
