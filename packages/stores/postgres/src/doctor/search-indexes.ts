import { missingSearchIndexes, searchIndexesOf } from '../sql/functions/search-terms.js';
import { quoteSchema } from '../sql/migrations/index.js';
import type { Check } from './checks.js';

/** Migration 2 leaves the indexes for searches out if the tables are large. A build that failed leaves an invalid one. */
export const checkSearchIndexes: Check = async ({ read, settings: { schema } }) => {
  const s = quoteSchema(schema);
  const found = await read<{ missing: string[] }>(`
    select array(${missingSearchIndexes(s)}) as missing from pg_proc p join pg_namespace n on n.oid = p.pronamespace
    where n.nspname = '${schema}' and p.proname = 'last_unindexed_seq'`);
  if (!found) return { level: 'ok', message: 'The schema is from before these indexes.' };
  const missing = searchIndexesOf(s).filter(({ name }) => found.missing.includes(name));
  if (missing.length === 0) return { level: 'ok', message: 'Searches have their indexes.' };
  const statements = missing.map(
    ({ name, definition }) =>
      `drop index concurrently if exists ${s}.${name}; create index concurrently ${name} ${definition};`,
  );
  return {
    level: 'warn',
    message: 'The indexes for searches have not been built, so a search has to read through the messages.',
    fix: `These do not stop writers. As the owner, and outside a transaction, run: ${statements.join(' ')}`,
  };
};
