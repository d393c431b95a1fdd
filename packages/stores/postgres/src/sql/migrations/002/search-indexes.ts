import { termsOf } from '../../functions/search-terms.js';

const indexesOn = (s: string, table: 'messages' | 'history'): string[] =>
  Object.entries(termsOf(s, table)).map(
    ([name, { hash, condition }]) =>
      `create index ${table}_search_${name} on ${s}.${table} (${hash}, seq) where ${condition};`,
  );

/**
 * The indexes for searches by key, aggregate id and correlation id. They leave out the rows that are already stored, so
 * building each is one quick read of its table. A search reads through those rows for as long as there are any.
 */
export const searchIndexes = (s: string): string => `
do $$
begin
  execute format('create or replace function ${s}.last_unindexed_seq() returns bigint language sql immutable parallel safe as %L',
    format('select %s::bigint', greatest(0, (select max(seq) from ${s}.messages), (select max(seq) from ${s}.history))));
end $$;
${[...indexesOn(s, 'messages'), ...indexesOn(s, 'history')].join('\n')}
`;
