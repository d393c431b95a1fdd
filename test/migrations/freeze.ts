// Prints today's text of some SQL functions or procedures, with every shared fragment written out. Run it before you
// change one that a released migration lists, and append its output to that migration's replaced.ts.
//   node --import ./libs/run-typescript/src/register.js test/migrations/freeze.ts postgres|mysql NAME...
import { PROCEDURES } from '../../packages/stores/mysql/src/internal.js';
import { FUNCTIONS } from '../../packages/stores/postgres/src/internal.js';

/** Stands for the schema name or the table prefix, and occurs in no SQL. */
const MARK = '\0';

const escaped = (sql: string) => sql.replace(/\\|`|\$\{/g, '\\$&');

function find<Definition>(definitions: Record<string, Definition>, name: string): Definition {
  const definition = definitions[name];
  if (!definition) throw new Error(`${name} is not one of: ${Object.keys(definitions).join(', ')}`);
  return definition;
}

function freezeFunction(name: string) {
  const sql = escaped(find(FUNCTIONS, name)(`"${MARK}"`))
    .replaceAll(`"${MARK}"`, '${s}')
    .replaceAll(MARK, '${s.slice(1, -1)}');
  return `(s: string): string => \`${sql}\``;
}

function freezeProcedure(name: string) {
  const procedure = find(PROCEDURES, name);
  const sql = escaped(procedure.body(MARK)).replaceAll(MARK, '${t}');
  return `procedure('${procedure.name}', ${JSON.stringify(procedure.parameters)}, (t) => \`${sql}\`)`;
}

const [store, ...names] = process.argv.slice(2);
if ((store !== 'postgres' && store !== 'mysql') || names.length === 0) {
  throw new Error('Give the store (postgres or mysql), then the exported names to freeze, such as pickBatch.');
}
const freeze = store === 'postgres' ? freezeFunction : freezeProcedure;
console.log(names.map((name) => `\nexport const ${name} = ${freeze(name)};`).join('\n'));
