import {
  DECLARE_BOX,
  eachQueue,
  idOf,
  inState,
  lockable,
  lockQueue,
  messagesIn,
  messagesToLock,
  micros,
  NOW,
  tableOf,
} from '../fragments.js';
import { BEGIN, BEGIN_READ, COMMIT, INTEGER, MILLIS, operation, procedure, TEXT } from '../procedure.js';
import { recordSql } from '../record.js';
import { recordAlways, recorded, sweepAudit } from './audit.js';

/** Pauses or resumes a queue. A null destination stands for the whole box. */
export const setPaused = procedure('set_paused', { box: TEXT, destination: TEXT, paused: INTEGER }, (t) =>
  operation({
    declare: `${DECLARE_BOX}
  declare v_queue bigint default ifnull(${idOf('p_box', 'p_destination')}, 0);`,
    work: `
    if p_paused then
      insert into ${t}pauses (box_id, queue_id, box, destination) values (v_box, v_queue, p_box, p_destination)
      on duplicate key update box = p_box;
    else
      delete from ${t}pauses where box_id = v_box and queue_id = v_queue;
    end if;`,
  }),
);

export const setPausedRecorded = recorded(setPaused, recordAlways);

export const paused = procedure('paused', { box: TEXT }, (t) =>
  operation({
    declare: DECLARE_BOX,
    begin: BEGIN_READ,
    work: `select p.destination from ${t}pauses p where p.box_id = v_box order by p.destination;`,
  }),
);

const quotedHex = (column: string): string => `group_concat(concat('"', hex(${column}), '"'))`;
const OLD_DIGITS = `${tableOf('v_old', "digits varchar(72) character set ascii path '$'")} j`;
const byHex = (table: string, column: string, j = OLD_DIGITS): string => `${j}
  straight_join ${table} o force index (primary) on o.${column} = unhex(j.digits)`;

/**
 * Removes a queue's old dead letters. Their age is checked again under the lock, since one may have been replayed and
 * failed again meanwhile. One that an open transaction is replaying is left alone.
 */
const sweepDeadLetters = (t: string): string => `
  set v_room = p_limit - v_dead;
  select group_concat(o.seq) into v_old
  from (select m.seq from ${inState(t, "'dead'")} and m.due_at < v_before limit v_room) o;
  if v_old is not null then
    ${lockQueue(t)}
    select group_concat(m.seq), v_dead + count(*) into v_old, v_dead from ${messagesToLock(t, 'v_old')}
    where m.state = 'dead' and m.due_at < v_before for update skip locked;
    if v_old is not null then call ${t}discard(v_box, v_queue, v_old, 'resolved', false, v_lowest); end if;
    ${COMMIT} ${BEGIN}
  end if;`;

/** Sets `v_may_expire` if a queue's messages in this state have an expiry, or are too many to look at. */
const checkFailed = (t: string, state: string): string => `
  select v_may_expire or count(*) = p_limit or count(o.expires_at) > 0 into v_may_expire
  from (select m.expires_at from ${inState(t, state)} limit p_limit) o;`;

/** How long a staged part is kept. It is read within moments, unless its request has failed. */
const STAGED_MICROS = 3_600_000_000;

/**
 * Deletes one batch each of old dead letters, history, audit entries and repeat keys, and any abandoned staged parts. It
 * finds rows without a lock and deletes them by key, so that it neither waits for a writer nor locks a gap.
 */
export const sweep = procedure('sweep', { box: TEXT, historyMs: MILLIS, deadLettersMs: MILLIS, limit: INTEGER }, (t) =>
  operation({
    declare: `${DECLARE_BOX}
  declare v_now bigint default ${NOW};
  declare v_history, v_dead, v_keys, v_may_expire bigint default 0;
  declare v_before, v_room, v_lowest bigint;
  declare v_old longblob;`,
    work: `
    set v_before = v_now - ${micros('p_deadLettersMs')};
    if v_before is not null then ${eachQueue(t, sweepDeadLetters(t))} end if;
    ${eachQueue(t, checkFailed(t, "'dead'") + checkFailed(t, "'retrying'"))}

    set v_before = v_now - ${micros('p_historyMs')};
    select group_concat(o.seq) into v_old from (
      select h.seq from ${t}history h force index (by_finished_at) where h.box_id = v_box and h.finished_at < v_before
      order by h.finished_at limit p_limit) o;
    delete m from ${messagesIn(t, 'v_old', 'history')};
    set v_history = row_count();

    select ${quotedHex('s.id')} into v_old from ${t}staged s where s.staged_at < v_now - ${STAGED_MICROS};
    delete o from ${byHex(`${t}staged`, 'id')};

    ${sweepAudit(t, byHex)}

    select ${quotedHex('o.hash')} into v_old from (
      select k.hash from ${t}repeat_keys k force index (by_expiry) where k.box_id = v_box and k.expires_at <= v_now
      order by k.expires_at limit p_limit) o;
    -- A writer that is taking over an expired key has it locked.
    select ${quotedHex('o.hash')}, count(*) into v_old, v_keys from ${byHex(`${t}repeat_keys`, 'hash', lockable(OLD_DIGITS))}
    where o.expires_at <= v_now for update skip locked;
    delete o from ${byHex(`${t}repeat_keys`, 'hash')};`,
    reply: `select ${recordSql('v_history', 'v_dead', 'v_keys', 'v_may_expire')};`,
  }),
);
