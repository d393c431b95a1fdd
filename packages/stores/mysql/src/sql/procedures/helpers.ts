import {
  append,
  DECLARE_IDS,
  eachNumber,
  entriesIn,
  entry,
  hasKey,
  hasSeq,
  IDS,
  inState,
  messagesIn,
  messagesToLock,
  NOW,
  nthOfKey,
  ofKey,
  queueLeases,
  READY,
  readyState,
} from './fragments.js';
import { BEGIN, COMMIT, HANDLERS, INTEGER, procedure, TEXT } from './procedure.js';
import { KEPT_COLUMNS } from './tables.js';

/** The lower of two numbers, either of which may be null. */
export const lower = (a: string, b: string): string => `least(ifnull(${a}, ${b}), ifnull(${b}, ${a}))`;

export const stage = procedure(
  'stage',
  { alone: INTEGER, id: TEXT, part: TEXT },
  (t) => `
  if p_alone then ${BEGIN} end if;
  insert into ${t}staged (id, staged_at, part) values (p_id, ${NOW}, p_part);
  if p_alone then ${COMMIT} end if;`,
);

const unstage = procedure(
  'unstage',
  { id: TEXT, part: `inout ${TEXT}` },
  (t) => `
  declare exit handler for not found signal sqlstate 'EF003' set message_text = 'A staged part of the request is gone.';
  select s.part into p_part from ${t}staged s where s.id = p_id for update;
  delete s from ${t}staged s force index (primary) where s.id = p_id;`,
);

const toHistory = (t: string, seqs: string, outcome: string): string => `
  insert into ${t}history (seq, outcome, finished_at, ${KEPT_COLUMNS.join(', ')})
  select m.seq, ${outcome}, ${NOW}, ${KEPT_COLUMNS.map((column) => `m.${column}`).join(', ')} from ${messagesIn(t, seqs)};`;

/** Takes messages out of their box, with those merged into them. It also runs in handlers' transactions. */
const remove = procedure(
  'remove',
  { seqs: TEXT, outcome: TEXT, keepHistory: INTEGER },
  (t) => `
  declare v_merges bigint;
  declare v_absorbed longblob; ${HANDLERS}
  removal: begin
    if not p_keepHistory then
      delete m from ${messagesIn(t, 'p_seqs')} where m.absorbed is null;
      if row_count() > length(p_seqs) - length(replace(p_seqs, ',', '')) then leave removal; end if;
    end if;
    select count(m.absorbed) into v_merges from ${messagesToLock(t, 'p_seqs')} for update;
    if v_merges > 0 then select group_concat(m.absorbed) into v_absorbed from ${messagesToLock(t, 'p_seqs')} for update; end if;
    if p_keepHistory then
      ${toHistory(t, 'p_seqs', 'p_outcome')}
      if v_absorbed is not null then ${toHistory(t, 'v_absorbed', "'merged'")} end if;
    end if;
    set p_seqs = ${append('p_seqs', 'v_absorbed')};
    delete m from ${messagesIn(t, 'p_seqs')};
  end;`,
);

const parkedUrgent = (t: string, hash: string): string => `${t}messages u force index (by_state)
  where u.box_id = v_box and u.queue_id = v_queue and u.state = 'parked' and u.place = ${hash}`;

/** Whether a message behind `m` may have a higher priority. One that is not parked nominates the key by itself. */
const mayBorrow = (t: string): string =>
  `m.key_hash is not null and (m.priority < 0 or (select 1 from ${parkedUrgent(t, 'm.key_hash')} limit 1) is not null)`;

/** Makes messages ready, each with the priority that those behind it lend. That is sampled. */
const makeReady = procedure(
  'make_ready',
  { ...IDS, seqs: TEXT },
  (t) => `${DECLARE_IDS}
  declare v_key, v_priority bigint; ${HANDLERS}
  update ${messagesIn(t, 'p_seqs')} set m.state = ${readyState('m.priority')}, m.place = -m.priority;
  select group_concat(m.seq) into p_seqs from ${messagesIn(t, 'p_seqs')} where ${mayBorrow(t)};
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
 * Makes the first message of each key claimable, and lowers `lowest` to it. The caller holds the queue's lock, as does
 * the claim that parks, and that keeps this true: a key's first message is parked only while the key is leased.
 */
const wake = procedure(
  'wake',
  { ...IDS, entries: TEXT, lowest: `inout ${INTEGER}` },
  (t) => `${DECLARE_IDS}
  declare v_any, v_first bigint;
  declare v_leased, v_heads longblob; ${HANDLERS}
  select coalesce((select 1 from ${inState(t, "'low'")} limit 1), (select 1 from ${inState(t, "'parked'")} limit 1)) into v_any;
  if v_any then
    select group_concat(l.entries) into v_leased from ${queueLeases(t)};
    select group_concat(m.seq), min(m.seq) into v_heads, v_first
    from (
      select ${nthOfKey(t, 'freed.key_hash')} as seq
      from (select distinct e.key_hash from ${entriesIn('p_entries')} where e.key_hash <> 0 limit 1000000) freed
      where not ${hasKey('v_leased', 'freed.key_hash')} limit 1000000
    ) head straight_join ${t}messages m force index (primary) on m.seq = head.seq
    where m.state = 'parked' or m.state in (${READY}) and ${mayBorrow(t)};
    if v_heads is not null then
      call ${t}make_ready(v_box, v_queue, v_heads);
      set p_lowest = ${lower('p_lowest', 'v_first')};
    end if;
  end if;`,
);

/** Removes messages that are in no lease, under the queue's lock. */
const discard = procedure(
  'discard',
  { ...IDS, seqs: TEXT, outcome: TEXT, keepHistory: INTEGER, lowest: `inout ${INTEGER}` },
  (t) => `
  declare v_keyed longblob; ${HANDLERS}
  select group_concat(${entry('m')}) into v_keyed from ${messagesIn(t, 'p_seqs')} where m.key_hash is not null;
  call ${t}remove(p_seqs, p_outcome, p_keepHistory);
  if v_keyed is not null then call ${t}wake(p_boxId, p_queueId, v_keyed, p_lowest); end if;`,
);

export const anyCollapsing = (t: string): string =>
  `(select 1 from ${t}messages m force index (by_collapse_key) where m.collapsing = v_queue limit 1)`;

/** Collapses one batch, under the queue's lock, so that a write stays an insert that waits for nobody. */
const collapse = procedure(
  'collapse',
  { ...IDS, keepHistory: INTEGER, lowest: `inout ${INTEGER}`, more: `inout ${INTEGER}` },
  (t) => `${DECLARE_IDS}
  declare v_hash binary(16);
  declare v_count, v_newest bigint;
  declare v_new, v_leased, v_same longblob; ${HANDLERS}
  select group_concat(batch.seq), count(*) = 1000 into v_new, p_more
  from (select m.seq from ${t}messages m force index (by_collapse_key) where m.collapsing = v_queue limit 1000) batch;
  select group_concat(l.entries) into v_leased from ${queueLeases(t)};
  ${eachNumber(
    'v_new',
    `set v_hash = null;
    select m.collapse_hash into v_hash from ${t}messages m where m.seq = v_item and m.collapsing <> 0;
    if v_hash is not null then
      select group_concat(same.seq order by same.seq desc), max(same.seq), count(*) into v_same, v_newest, v_count from (
        select m.seq from ${t}messages m force index (by_collapse_key)
        where m.collapsing in (0, v_queue) and m.collapse_hash = v_hash and m.state not in ('dead', 'merged')
          and not ${hasSeq('v_leased', 'm.seq')} order by m.seq desc limit 20000
      ) same;
      if v_count > 1 then
        call ${t}discard(v_box, v_queue, substring(v_same, length(v_newest) + 2), 'collapsed', p_keepHistory, p_lowest);
      end if;
      if v_count = 20000 then
        set p_more = true;
      else
        update ${t}messages m force index (primary) set m.collapsing = 0 where m.seq = v_newest;
        set p_lowest = ${lower('p_lowest', 'v_newest')};
      end if;
    end if;`,
  )}`,
);

export const helpers = [stage, unstage, remove, makeReady, wake, discard, collapse];
