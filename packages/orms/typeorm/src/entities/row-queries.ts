import type { Driver, EntityManager, EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { dataSourceOf, isMySql, isSqlite } from '../query-runners.js';

export type Column = EntityMetadata['columns'][number];
export type Query = SelectQueryBuilder<ObjectLiteral>;

const ALIAS = 'ef_row';

export const driverOf = (manager: EntityManager): Driver => dataSourceOf(manager).driver;

export const onMySql = (manager: EntityManager): boolean => isMySql(dataSourceOf(manager).options);

export const onSqlite = (manager: EntityManager): boolean => isSqlite(dataSourceOf(manager).options);

export const nameOf = (query: Query, column: Column): string =>
  `${query.escape(ALIAS)}.${query.escape(column.databaseName)}`;

const tupleOf = (query: Query, columns: readonly Column[]): string =>
  `(${columns.map((column) => nameOf(query, column)).join()})`;

/** Starts a query for primary keys, in key order. They are selected as text, which a `Date` or `number` could round. */
export function selectKeys(manager: EntityManager, { target, primaryColumns }: EntityMetadata): Query {
  const query = manager.createQueryBuilder<ObjectLiteral>(target, ALIAS).select([]).orderBy().cache(false);
  for (const [index, column] of primaryColumns.entries()) {
    const name = nameOf(query, column);
    query.addSelect(column.type === 'blob' ? name : `concat(${name})`, `k${index}`).addOrderBy(name);
  }
  return query;
}

/**
 * MySQL's `concat` returns bytes for a binary key. They are written in PostgreSQL's hex form, so a key survives JSON.
 */
const textOf = (part: unknown): string => (Buffer.isBuffer(part) ? `\\x${part.toString('hex')}` : (part as string));

function parameterOf(value: unknown, column: Column | undefined): unknown {
  const bytes = column?.type === 'binary' || column?.type === 'varbinary' || column?.type === 'blob';
  return bytes && typeof value === 'string' && value.startsWith('\\x') ? Buffer.from(value.slice(2), 'hex') : value;
}

export const keyOf = ({ primaryColumns }: EntityMetadata, raw: ObjectLiteral): string[] =>
  primaryColumns.map((_, index) => textOf(raw[`k${index}`]));

export async function keysOf(metadata: EntityMetadata, query: Query): Promise<string[][]> {
  return (await query.getRawMany<ObjectLiteral>()).map((raw) => keyOf(metadata, raw));
}

/** Limits a query to the rows whose key comes after `key`. */
export function whereAfter(
  manager: EntityManager,
  query: Query,
  columns: readonly Column[],
  key: readonly string[],
): Query {
  const parameters = Object.fromEntries(key.map((part, index) => [`a${index}`, parameterOf(part, columns[index])]));
  const names = Object.keys(parameters).map((name) => `:${name}`);
  if (!onMySql(manager)) return query.where(`${tupleOf(query, columns)} > (${names.join()})`, parameters);
  // Spell the comparison out by column. For a comparison of tuples, MySQL would scan the index from its start.
  const spelledOut = columns.reduceRight((rest, column, index) => {
    const name = nameOf(query, column);
    return `(${name} > :a${index} or (${name} = :a${index} and ${rest}))`;
  }, 'false');
  return query.where(spelledOut, parameters);
}

/** Limits a query to the rows in which `columns` have the values of one of the `tuples`. */
export function whereIn(query: Query, columns: readonly Column[], tuples: readonly (readonly unknown[])[]): Query {
  const parameters: Record<string, unknown> = {};
  const rows = tuples.map((tuple, row) =>
    tuple.map((value, index) => {
      parameters[`v${row}_${index}`] = parameterOf(value, columns[index]);
      return `:v${row}_${index}`;
    }),
  );
  return query.where(`${tupleOf(query, columns)} in (${rows.map((row) => `(${row.join()})`).join()})`, parameters);
}
