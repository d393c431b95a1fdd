import { DECLARE_QUEUE, eachRecord, LEASE_LOST, QUEUE, withLine } from '../fragments.js';
import { BEGIN, COMMIT, HANDLERS, INTEGER, LIST, procedure, ROLLBACK, SESSION, TEXT } from '../procedure.js';
import { Layout } from '../record.js';

export const MARK = new Layout(['seq', 'last', 'handlers']);

/** The lease was given this message, as the client has checked in its token, so it holds it unless it has left. */
const MARKABLE = `m.seq = v_seq and m.queue_id = v_queue and m.left_lease < p_lease
  and ifnull(locate(p_handler, m.handled), 0) = 0`;

/**
 * Runs in a handler's transaction, or `alone`. It reads nothing but the messages' own rows, and those with a lock: a
 * plain read might see an old snapshot, and a lock on the lease would make its handlers wait for each other.
 *
 * A failure ends the caller's transaction. Nothing else frees its locks, and under REPEATABLE READ the search for a
 * message that has gone locks a gap, which may be the one that all writers insert into. The read-only transaction
 * that follows keeps a caller who goes on from writing in autocommit.
 */
export const mark = procedure(
  'mark',
  { ...QUEUE, alone: INTEGER, lease: INTEGER, handler: TEXT, list: LIST },
  (t) => `${DECLARE_QUEUE}
  declare v_seq, v_last, v_found bigint; ${SESSION.save}
  declare exit handler for sqlexception begin
    ${ROLLBACK} ${SESSION.restore}
    if not p_alone then start transaction read only; end if;
    resignal;
  end;
  if p_alone then ${BEGIN} end if;
  begin ${HANDLERS}
  ${eachRecord(
    t,
    'p_list',
    `set v_seq = ${MARK.sql.seq}, v_last = ${MARK.sql.last}, v_found = 0;
    if v_last and not p_keepHistory then
      delete m from ${t}messages m force index (primary) where ${MARKABLE} and m.absorbed is null;
      set v_found = row_count();
    end if;
    if not v_found then
      select 1 into v_found from ${t}messages m force index (primary) where ${MARKABLE} for update;
      if not v_found then ${LEASE_LOST} end if;
      update ${t}messages m force index (primary)
      set m.handlers = ${withLine('m.handlers', MARK.sql.handlers)}, m.handled = ${withLine('m.handled', 'p_handler')}
      where m.seq = v_seq;
      if v_last then
        ${SESSION.relax}
        call ${t}remove(v_seq, 'done', p_keepHistory);
        ${SESSION.restore}
      end if;
    end if;`,
  )}
  end;
  if p_alone then ${COMMIT} end if;`,
);
