import { MySqlInboxRepository, MySqlOutboxRepository } from 'event-forge/mysql';
import { createConnection, createPool, type Connection } from 'mysql2/promise';
import { chosenMySqld, startMariaDB } from '../../../../libs/test-support/src/private-mariadb.js';
import type { EffectsSchema } from '../workload/schema.js';
import { sqlStore } from './sql-store.js';
import type { Sql, Store } from './store.js';

// Isolation stays at REPEATABLE READ, and every commit is flushed. The checker's groups should fit in memory.
const TUNING = { innodb_buffer_pool_size: '512M', tmp_table_size: '1G', max_heap_table_size: '1G' };

function sqlOn(connection: Pick<Connection, 'query'>): Sql {
  return async <Row>(text: string, values: readonly unknown[] = []): Promise<Row[]> =>
    (await connection.query(text, [...values]))[0] as Row[];
}

/** For a table that is versioned by transaction, MariaDB records when each of its writers began and committed. */
const versionedEffects: EffectsSchema = (columns) => [
  `create table effects (
    place bigint auto_increment primary key, ${columns},
    writer bigint unsigned generated always as row start invisible,
    remover bigint unsigned generated always as row end invisible,
    period for system_time (writer, remover)
  ) with system versioning`,
  `create view runs as select message_key, min(begin_timestamp) as began, min(commit_timestamp) as ended
   from effects left join mysql.transaction_registry on transaction_id = writer group by message_key, writer`,
];

/**
 * SQL cannot read MySQL's commit times after a crash. So each effect notes, in `met`, the key's other runs that had not
 * ended when its own began. A run that met one which went on to commit is given no end, and so counts as an overlap.
 */
const watchedEffects: EffectsSchema = (columns) => [
  `create table effects (place bigint auto_increment primary key, ${columns}, run bigint unsigned, met text, index (run))`,
  // Outside transactions, so that runs see each other here and wait for no commit.
  `create table writers (
    message_key varchar(100), thread_id bigint unsigned, event_id bigint unsigned, run bigint unsigned,
    primary key using btree (message_key, thread_id, event_id)
  ) engine = memory`,
  `create trigger watch before insert on effects for each row if new.message_key is not null then begin
    declare v_thread, v_event, v_start, v_run bigint unsigned;
    declare v_met text;
    -- In a trigger, ps_current_thread_id() can give the thread of an earlier caller.
    select thread_id into v_thread from performance_schema.threads where processlist_id = connection_id();
    select event_id, timer_start into v_event, v_start
    from performance_schema.events_transactions_current where thread_id = v_thread;
    insert ignore into writers values (new.message_key, v_thread, v_event, uuid_short());
    select run into v_run from writers where (message_key, thread_id, event_id) = (new.message_key, v_thread, v_event);
    select group_concat(w.run) into v_met from writers w
    left join performance_schema.events_transactions_current c on c.thread_id = w.thread_id and c.event_id = w.event_id
    left join performance_schema.events_transactions_history h on h.thread_id = w.thread_id and h.event_id = w.event_id
    where w.message_key = new.message_key and w.thread_id <> v_thread
      and (c.state = 'ACTIVE' or ifnull(h.timer_end, c.timer_end) > v_start);
    set new.run = v_run, new.met = v_met;
  end; end if`,
  `create view runs as select message_key, min(place) as began, if(max(met is not null and (
     select count(*) from json_table(concat('[', e.met, ']'), '$[*]' columns (run bigint unsigned path '$')) other
     join effects committed on committed.run = other.run) > 0), null, min(place)) as ended
   from effects e group by message_key, run`,
];

export const mariadb: Store = sqlStore({
  async start() {
    const server = await startMariaDB({ settings: TUNING });
    const connection = await createConnection(server.url);
    const [about] = await sqlOn(connection)<{ version: string }>('select version() as version').finally(() =>
      connection.end(),
    );
    process.stdout.write(`The server is ${chosenMySqld() ? 'MySQL' : 'MariaDB'} ${String(about?.version)}.\n`);
    return server;
  },
  connect(url, timeoutMs) {
    const pool = createPool({ uri: url, connectTimeout: timeoutMs });
    return {
      sql: sqlOn(pool),
      sqlIn: (transaction) => sqlOn(transaction as Connection),
      outbox: () => new MySqlOutboxRepository(pool, { queryTimeoutMs: timeoutMs }),
      inbox: () => new MySqlInboxRepository(pool, { queryTimeoutMs: timeoutMs }),
      end: () => pool.end(),
    };
  },
  async urlFor(replica, url, sql) {
    const own = Object.assign(new URL(url), { username: replica });
    await sql(`create user if not exists ?@'127.0.0.1' identified by ?`, [replica, own.password]);
    await sql(`grant all on ${own.pathname.slice(1)}.* to ?@'127.0.0.1'`, [replica]);
    return own.href;
  },
  inTransaction: `
    select user as name from information_schema.innodb_trx
    join information_schema.processlist on id = trx_mysql_thread_id where command = 'Sleep'`,
  effects: chosenMySqld() ? watchedEffects : versionedEffects,
  stateQueries: {
    Messages: `
      select box, destination, state, expiries, count(*) as count, max(attempts) as most_attempts
      from event_forge_messages group by 1, 2, 3, 4 order by 1, 2, 3, 4`,
    Leases: `
      select (select concat(box, ' ', destination) from event_forge_messages m where m.queue_id = l.queue_id limit 1) as queue,
        json_length(concat('[', convert(entries using utf8mb4), ']')) as messages, revoked,
        round(expires_at / 1000 - unix_timestamp(now(3)) * 1000) as expires_in_ms
      from event_forge_leases l order by queue_id, number limit 30`,
  },
});
