import { insert, type Sql, type Store } from '../stores/store.js';
import { SUBSCRIPTIONS } from './events.js';

// The effects have no unique constraint, because it would turn a doubled effect into a retry, and so hide it.
const MESSAGE = `message_id varchar(36) not null, message_key varchar(20), ordinal integer not null,
  tenant varchar(20), priority integer not null`;

/** Where a handler inserts what it did. */
export const EFFECTS = 'effects (message_id, message_key, ordinal, tenant, priority, handler)';

export async function createTables(store: Store, sql: Sql, accounts: number): Promise<void> {
  for (const statement of [
    'create table accounts (id integer primary key, entries integer not null default 0)',
    'create table pace (writing boolean not null)',
    'insert into pace values (false)',
    'create table subscriptions (event_type varchar(20) not null, handler varchar(20) not null)',
    `create table writes (${MESSAGE}, event_type varchar(20) not null)`,
    ...store.effects(`${MESSAGE}, handler varchar(20) not null`),
  ]) {
    await sql(statement);
  }
  const ids = Array.from({ length: accounts }, (_, id) => [id]);
  await insert(sql, 'accounts (id)', ids);
  const owed = Object.entries(SUBSCRIPTIONS).flatMap(([type, handlers]) => handlers.map((name) => [type, name]));
  await insert(sql, 'subscriptions', owed);
}
