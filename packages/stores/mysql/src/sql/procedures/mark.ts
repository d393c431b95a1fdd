import { DECLARE_QUEUE, eachRecord, LEASE_LOST, QUEUE, withLine } from '../fragments.js';
import { BEGIN, COMMIT, CONCAT_LIMIT, ERROR_HANDLERS, INTEGER, LIST, procedure, ROLLBACK, TEXT } from '../procedure.js';
import { RecordLayout } from '../record.js';

export const MARK = new RecordLayout(['seq', 'last', 'handlers']);

/**
 * Whether the lease still holds the message `v_seq`, and this handler has not handled it yet. The client has checked in
 * the token that the lease was given the message. So the lease holds it unless `left_lease` shows that it has left.
 */
const MARKABLE = `m.seq = v_seq and m.queue_id = v_queue and m.left_lease < p_lease
  and ifnull(locate(p_handler, m.handled), 0) = 0`;

/**
 * Records that a handler is done with some messages, and removes those for which it was the `last`. This is the fence:
 * it fails if the lease no longer holds them. It runs in the handler's transaction, or with `alone` in one of its own.
 *
 * It reads only the messages' rows, and locks them. A plain read might see an old snapshot, and a lock on the lease's
 * row would make its handlers wait for each other.
 *
 * A failure rolls back the caller's transaction, because nothing else frees its locks. Under REPEATABLE READ, looking
 * for a message that is gone locks a gap, which may be the one that all writers insert into. It then starts a read-only
 * transaction, so that a caller who carries on cannot write in autocommit mode.
 */
export const mark = procedure(
  'mark',
  { ...QUEUE, alone: INTEGER, lease: INTEGER, handler: TEXT, list: LIST },
  (t) => `${DECLARE_QUEUE}
  declare v_seq, v_last, v_found bigint; ${CONCAT_LIMIT.save}
  declare exit handler for sqlexception begin
    ${ROLLBACK} ${CONCAT_LIMIT.restore}
    if not p_alone then start transaction read only; end if;
    resignal;
  end;
  if p_alone then ${BEGIN} end if;
  begin ${ERROR_HANDLERS}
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
        ${CONCAT_LIMIT.raise}
        call ${t}remove(v_seq, 'done', p_keepHistory);
        ${CONCAT_LIMIT.restore}
      end if;
    end if;`,
  )}
  end;
  if p_alone then ${COMMIT} end if;`,
);
