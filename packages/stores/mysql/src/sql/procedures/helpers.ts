import {
  DECLARE_IDS,
  eachNumber,
  entriesIn,
  entry,
  hasKey,
  IDS,
  inState,
  lower,
  messagesIn,
  NOW,
  nthOfKey,
  ofKey,
  queueLeases,
  READY,
  readyState,
} from '../fragments.js';
import { BEGIN, COMMIT, ERROR_HANDLERS, INTEGER, procedure, TEXT } from '../procedure.js';

/** Stores one part of a list that is too long for a packet. With `alone`, it runs in a transaction of its own. */
export const stage = procedure(
  'stage',
  { alone: INTEGER, id: TEXT, part: TEXT },
  (t) => `
  if p_alone then ${BEGIN} end if;
  insert into ${t}staged (id, staged_at, part) values (p_id, ${NOW}, p_part);
  if p_alone then ${COMMIT} end if;`,
);

/** Reads a staged part into `part`, and deletes it. */
export const unstage = procedure(
  'unstage',
  { id: TEXT, part: `inout ${TEXT}` },
  (t) => `
  declare exit handler for not found signal sqlstate 'EF003' set message_text = 'A staged part of the request is gone.';
  select s.part into p_part from ${t}staged s where s.id = p_id for update;
  delete s from ${t}staged s force index (primary) where s.id = p_id;`,
);

/** The parked messages of a key that have a positive priority, as `u`. Their `place` is the key's hash. */
const parkedUrgent = (t: string, hash: string): string => `${t}messages u force index (by_state)
  where u.box_id = v_box and u.queue_id = v_queue and u.state = 'parked' and u.place = ${hash}`;

/**
 * Whether a later message of `m`'s key may have a higher priority. A later one that is not parked needs no test,
 * because a claim finds the key through it.
 */
const mayInheritPriority = (t: string): string =>
  `m.key_hash is not null and (m.priority < 0 or (select 1 from ${parkedUrgent(t, 'm.key_hash')} limit 1) is not null)`;

/**
 * Makes messages ready. Each gets the highest priority among its key's messages, judged from the first 100 of them and
 * up to 100 parked ones with a positive priority.
 */
export const makeReady = procedure(
  'make_ready',
  { ...IDS, seqs: TEXT },
  (t) => `${DECLARE_IDS}
  declare v_key, v_priority bigint; ${ERROR_HANDLERS}
  update ${messagesIn(t, 'p_seqs')} set m.state = ${readyState('m.priority')}, m.place = -m.priority;
  select group_concat(m.seq) into p_seqs from ${messagesIn(t, 'p_seqs')} where ${mayInheritPriority(t)};
  ${eachNumber(
    'p_seqs',
    `select m.key_hash, m.priority into v_key, v_priority from ${t}messages m where m.seq = v_item;
    select greatest(v_priority, max(lent.priority)) into v_priority from (
      (select u.priority from ${parkedUrgent(t, 'v_key')} limit 100)
      union all (select k.priority from ${ofKey(t, 'v_key')} order by k.seq limit 100)
    ) lent;
    update ${t}messages m force index (primary) set m.state = ${readyState('v_priority')}, m.place = -v_priority
    where m.seq = v_item;`,
  )}`,
);

/**
 * Makes the first message of each key in `entries` claimable, and lowers `lowest` to the lowest such `seq`. The caller
 * holds the queue's lock, as does a claim that parks. That keeps this rule true: a key's first message is parked only
 * while the key is leased.
 */
export const wake = procedure(
  'wake',
  { ...IDS, entries: TEXT, lowest: `inout ${INTEGER}` },
  (t) => `${DECLARE_IDS}
  declare v_any, v_first bigint;
  declare v_leased, v_heads longblob; ${ERROR_HANDLERS}
  select coalesce((select 1 from ${inState(t, "'low'")} limit 1), (select 1 from ${inState(t, "'parked'")} limit 1)) into v_any;
  if v_any then
    select group_concat(l.entries) into v_leased from ${queueLeases(t)};
    select group_concat(m.seq), min(m.seq) into v_heads, v_first
    from (
      select ${nthOfKey(t, 'freed.key_hash')} as seq
      from (select distinct e.key_hash from ${entriesIn('p_entries')} where e.key_hash <> 0 limit 1000000) freed
      where not ${hasKey('v_leased', 'freed.key_hash')} limit 1000000
    ) head straight_join ${t}messages m force index (primary) on m.seq = head.seq
    where m.state = 'parked' or m.state in (${READY}) and ${mayInheritPriority(t)};
    if v_heads is not null then
      call ${t}make_ready(v_box, v_queue, v_heads);
      set p_lowest = ${lower('p_lowest', 'v_first')};
    end if;
  end if;`,
);

/** Removes messages that are in no lease, and wakes their keys. The caller holds the queue's lock. */
export const discard = procedure(
  'discard',
  { ...IDS, seqs: TEXT, outcome: TEXT, keepHistory: INTEGER, lowest: `inout ${INTEGER}` },
  (t) => `
  declare v_keyed longblob; ${ERROR_HANDLERS}
  select group_concat(${entry('m')}) into v_keyed from ${messagesIn(t, 'p_seqs')} where m.key_hash is not null;
  call ${t}remove(p_seqs, p_outcome, p_keepHistory);
  if v_keyed is not null then call ${t}wake(p_boxId, p_queueId, v_keyed, p_lowest); end if;`,
);
