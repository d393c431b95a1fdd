import {
  append,
  eachNumber,
  entriesIn,
  entry,
  hasKey,
  hasSeq,
  inState,
  lower,
  messagesIn,
  nthOfKey,
  ofKey,
  queueLeases,
  READY,
  shift,
  startsRange,
} from '../fragments.js';
import { findCandidates } from './candidates.js';
import { isDue, mayStart, mayTake, NOT_LEASED } from './filters.js';

// Parts of the claim procedure, which choose what it leases. They run under the queue's lock.

/**
 * Adds the first messages of the key `v_item` (its "run") to `v_offered`, up to the first that cannot be taken. If
 * there are none, the key is held, and its ready messages are to be parked. `v_nominated` is how many candidates have
 * this key, and `v_best` and `v_worst` are the lowest and highest `place` among them.
 */
const readRun = (t: string): string => `
  set v_room = if(p_headsOnly, 1, v_nominated + if(v_full, 0, (p_limit - v_count) div v_keys));
  select nullif(substring_index(substring_index(group_concat(if(r.claimable, ${entry(
    'r',
    'if(r.seq = v_head, v_best, if(r.seq <= v_last, v_worst, greatest(v_worst, 0)))',
  )}, '!') order by r.seq), ',!', 1), '!', 1), '')
  into v_some from (
    select k.seq, k.size, k.key_hash, k.state in (${READY}, 'parked') and ${isDue('k')}
      and ${mayTake('k', 'k.seq > v_head')} as claimable
    from ${ofKey(t, 'v_item')} order by k.seq limit v_room
  ) r;
  if v_some is not null then
    set v_offered = ${append('v_offered', 'v_some')};
  else
    set v_held = ${append('v_held', "concat('[0,0,0,', v_item, ']')")};
    -- Where several wait there may be very many, and to park them a claim at a time would keep other keys waiting.
    if v_full and v_nominated > 1 then
      set v_room = v_nominated * 20;
      select group_concat(if(b.state in (${READY}), b.seq, null)) into v_some from (
        select k.seq, k.state from ${t}messages k force index (by_key)
        where ${startsRange('k.key_hash', 'v_item')} and k.seq > v_last and k.queue_id = v_queue order by k.key_hash, k.seq limit v_room
      ) b;
      set v_parking = ${append('v_parking', 'v_some')};
    end if;
  end if;`;

/**
 * Turns the candidates into `v_offered`, the messages that may be taken. A candidate with a key only tells which key to
 * look at. The key's messages are then read from its own index, from the first on, parked or not. So their order never
 * depends on what the scan saw. If a key's only candidate is its first message, and no others are wanted (`lone`), that
 * read is skipped.
 */
const readRuns = (t: string): string => `
  select group_concat(if(n.lone, ${entry('n')}, null)), count(*),
    group_concat(if(n.lone, null, concat_ws(',', n.key_hash, n.nominated, n.seq, n.place, n.worst, ifnull(n.head, 0))))
  into v_offered, v_keys, v_runs
  from (
    select h.*, h.nominated = 1 and h.seq <=> h.head and (v_full or p_headsOnly or ${nthOfKey(t, 'h.key_hash', 1)} is null) as lone
    from (
      select g.*, ${nthOfKey(t, 'g.key_hash')} as head from (
        select e.key_hash, count(*) as nominated, max(e.seq) as seq, max(e.size) as size, min(e.place) as place, max(e.place) as worst
        from ${entriesIn('v_candidates')} where e.key_hash <> 0 group by e.key_hash limit 1000000
      ) g where not ${hasKey('v_leased', 'g.key_hash')} limit 1000000
    ) h limit 1000000
  ) n;
  ${eachNumber('v_runs', ['v_nominated', 'v_last', 'v_best', 'v_worst', 'v_head'].map((name) => shift('v_rest', name)).join('\n') + readRun(t))}
  if v_keyed < v_count then
    select group_concat(${entry('e')}) into v_some from ${entriesIn('v_candidates')} where e.key_hash = 0;
    set v_offered = ${append('v_offered', 'v_some')};
  end if;`;

/** How many more of a key's messages are parked by a claim that has found nothing else to do. */
const PARK_AHEAD = 500;

/**
 * Adds the messages behind the last of `v_some`, in its key, to those that are to be parked. Without this, claims with a
 * small limit would need one claim for every few messages to get past a key's backlog.
 */
const parkAhead = (t: string): string => `
  select m.seq, m.key_hash into v_last, v_key from ${t}messages m where m.seq = cast(substring_index(v_some, ',', -1) as signed);
  select concat_ws(',', v_some, group_concat(if(m.state in (${READY}) and ${NOT_LEASED}, m.seq, null))) into v_some from (
    select k.seq, k.state from ${t}messages k force index (by_key)
    where ${startsRange('k.key_hash', 'v_key')} and k.seq > v_last and k.queue_id = v_queue order by k.key_hash, k.seq limit ${PARK_AHEAD}
  ) m;`;

/**
 * Chooses the messages of an ordinary claim into `v_taken`, and advances `v_after`. It parks the candidates that wait
 * behind a held or leased key.
 */
export const pickBatch = (t: string): string => `begin
  declare v_count, v_keyed, v_bytes, v_full bigint default 0;
  declare v_room, v_last, v_keys, v_nominated, v_best, v_worst, v_head, v_left, v_left_out, v_key bigint;
  declare v_candidates, v_some, v_offered, v_runs, v_young, v_parking, v_held longblob;
  ${findCandidates(t)}
  set v_taken = v_candidates;

  if v_keyed > 0 or v_bytes > p_maxBytes then ${readRuns(t)}
    select group_concat(${entry('e')} order by e.place, e.seq), sum(e.size), max(e.seq) into v_taken, v_bytes, v_last_seq
    from ${entriesIn('v_offered')};
    if v_bytes > p_maxBytes then
      select group_concat(${entry('o')} order by o.place, o.seq) into v_taken from (
        select e.*, row_number() over (order by e.place, e.seq) as nth, sum(e.size) over (order by e.place, e.seq) as total
        from ${entriesIn('v_offered')}
      ) o where o.nth = 1 or o.total <= p_maxBytes;
    end if;
  end if;

  if not v_taken <=> v_candidates then
    if p_patient then
      select group_concat(l.entries), min(l.young_until) into v_young, v_young_until
      from ${queueLeases(t)} and l.young_until > v_now;
    end if;
    -- Parking takes a message out of the scan once, so that a held key costs later claims nothing. It is an update,
    -- so it is spared those behind a lease that may be over in a moment: this one, or a young one.
    select group_concat(if(o.held, o.seq, null)), min(if(o.held, null, o.seq)) into v_some, v_left from (
      select e.seq, e.key_hash <> 0 and not ${hasKey('v_young', 'e.key_hash')}
        and (${hasKey('v_held', 'e.key_hash')} or ${hasKey('v_leased', 'e.key_hash')}) as held
      from ${entriesIn('v_candidates')} where not ${hasSeq('v_taken', 'e.seq')} limit 1000000
    ) o;
    if v_full and v_taken is null and v_parking is null and v_some is not null then ${parkAhead(t)} end if;
    set v_parking = ${append('v_parking', 'v_some')}, v_after = ${lower('v_after', 'v_left - 1')};
    if v_parking is not null then
      update ${messagesIn(t, 'v_parking')} set m.state = 'parked', m.place = if(m.priority > 0, m.key_hash, 0);
    end if;
    -- A held key's first message may be ready, and only left out of this claim. It gets the priority of those parked.
    if v_held is not null and (v_urgent or v_low) then call ${t}wake(v_box, v_queue, v_held, v_left_out); end if;
  end if;
  -- What is left is neither parked nor behind the position, so only a further claim will find it.
  set v_crowded = v_left is not null and v_taken is null and v_parking is null;
  set v_more = v_more or if(v_left is null, v_full, not v_crowded);
end;`;

const firstInFreeKey = (t: string): string => `${isDue('m')} and ${mayStart('m')} and not ${hasSeq('v_leased', 'm.seq')}
  and (m.key_hash is null or not ${hasKey('v_leased', 'm.key_hash')} and m.seq = ${nthOfKey(t, 'm.key_hash')})`;

/** Chooses the first suspect that is first in its key, if that key is not leased. */
export const pickSuspect = (t: string, into: string): string => `
  select ${entry('m')}, m.seq into ${into} from ${inState(t, "'suspect'")} and ${firstInFreeKey(t)}
  order by m.place, m.seq limit 1;`;

/** Chooses the message with the id `p_id`, whether or not it is due. */
export const pickById = (t: string): string => `begin
  declare v_due_by bigint default 9223372036854775807;
  select ${entry('m', '0')}, m.seq into v_taken, v_last_seq from ${t}messages m force index (by_id)
  where m.id = p_id and m.queue_id = v_queue and m.state not in ('suspect', 'dead', 'merged') and ${firstInFreeKey(t)}
  order by m.seq limit 1;
end;`;
