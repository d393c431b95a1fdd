import { expect, test } from '@jest/globals';
import { createProcedure, MIGRATIONS as MYSQL, PROCEDURES } from '../../packages/stores/mysql/src/internal.js';
import { FUNCTIONS, MIGRATIONS as POSTGRES } from '../../packages/stores/postgres/src/internal.js';

// These fail when a definition is new, or has been frozen and edited, and the newest migration does not list it.

/** The last definition of each function or procedure in some PostgreSQL, by name. */
function functionsIn(sql: string) {
  const found = sql.matchAll(/^create (?:or replace )?((?:function|procedure) "s"\.(\w+).*?\$\$.*?\$\$;)/gms);
  return Object.fromEntries(Array.from(found, ([, definition, name]) => [name, definition]));
}

/** The last definition of each procedure among some MySQL statements, by name. */
function proceduresIn(statements: string[]) {
  const found = statements.map((sql) => /^create (?:\/\*M! or replace \*\/ )?(procedure t_(\w+).*)/s.exec(sql));
  return Object.fromEntries(found.flatMap((match) => (match ? [[match[2], match[1]]] : [])));
}

test("PostgreSQL's migrations end with exactly the functions in sql/functions", () => {
  const definitions = Object.values(FUNCTIONS).map((definition) => definition('"s"'));
  const today = functionsIn(definitions.join(''));

  expect(Object.keys(today)).toHaveLength(definitions.length);
  expect(functionsIn(POSTGRES.map(({ sql }) => sql('"s"')).join(''))).toEqual(today);
});

test("MySQL's migrations end with exactly the procedures in sql/procedures", () => {
  const definitions = Object.values(PROCEDURES);
  const today = proceduresIn(definitions.flatMap((procedure) => createProcedure('t_', procedure)));

  expect(Object.keys(today)).toHaveLength(definitions.length);
  // Version 0.1.0 still calls these three. Their successors have other parameters, and so other names.
  const kept = { claim: expect.any(String), search: expect.any(String), write: expect.any(String) };
  expect(proceduresIn(MYSQL.flatMap(({ statements }) => statements('t_')))).toEqual({ ...kept, ...today });
});
