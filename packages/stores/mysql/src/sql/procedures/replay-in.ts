import { COLLAPSING_MARK, DECLARE_BOX, eachRecord, idOf, NOW } from '../fragments.js';
import { ERROR_HANDLERS, LIST, procedure, TEXT } from '../procedure.js';
import { recordSql } from '../record.js';
import { AUDIT, recordChange } from './audit.js';

/**
 * Replays dead letters in the caller's transaction, and returns how many. It locks their rows and not their queue, so
 * that delivery goes on while that transaction is open. They become scheduled messages that are due, which the next
 * claim makes ready.
 *
 * Each is found by a plain read and updated by its primary key, which locks no gap under REPEATABLE READ.
 */
export const replayIn = procedure(
  'replay_in',
  { box: TEXT, destination: TEXT, ids: LIST, ...AUDIT },
  (t) => `${DECLARE_BOX}
  declare v_changed, v_after bigint default 0;
  declare v_now bigint default ${NOW}; ${ERROR_HANDLERS}
  ${eachRecord(
    t,
    'p_ids',
    `set v_after = 0;
    while v_after is not null do
      select min(m.seq + 0) into v_after from ${t}messages m force index (by_id)
      where m.id = v_record and m.seq > v_after and m.box_id = v_box and m.state = 'dead'
        and m.destination = ifnull(p_destination, m.destination);
      if v_after is not null then
        update ${t}messages m force index (primary) set m.state = 'scheduled', m.place = v_now, m.due_at = v_now,
          m.attempts = 0, m.progress = null, m.key_hash = ${idOf('m.queue_id', 'm.message_key')}, m.collapsing = ${COLLAPSING_MARK}
        where m.seq = v_after and m.state = 'dead';
        set v_changed = v_changed + row_count();
      end if;
    end while;`,
  )} ${recordChange(t)}
  select ${recordSql('v_changed')};`,
);
