import {
  anyCollapsing,
  append,
  countOf,
  DECLARE_QUEUE,
  lockQueue,
  lower,
  MESSAGE_RECORD,
  micros,
  NOW,
  QUEUE,
  queueLeases,
  readyState,
  tableOf,
} from '../fragments.js';
import { BEGIN_READ, COMMIT, INTEGER, MILLIS, operation, procedure, TEXT } from '../procedure.js';
import { recordSql } from '../record.js';
import { expireLeases } from './expire.js';
import { FILTERS, UNFILTERED } from './filters.js';
import { pickBatch, pickById, pickSuspect } from './pick.js';
import { dropFloor, firstFromFloor, firstPlace, hasFloor, promote, TIMED_STATES } from './timed.js';

/**
 * A lease counts as young for this long for each of its messages. Until then, waiting for it to end is expected to cost
 * less than parking the messages behind it.
 */
const YOUNG_MICROS_PER_MESSAGE = 300;

/**
 * Finds out, in one statement, which of a claim's rarer steps have anything to do, and whether the queue is paused. A
 * queue without floors has a statement of its own, because a subquery costs time even if it is never run.
 *
 * Only a claim's first look asks about `collapsing`. After it has collapsed, InnoDB would look up the row of every
 * deleted entry in the index pages that it has changed.
 */
function findRareWork(t: string, collapsing = 'false'): string {
  const select = (firstTimed: typeof firstFromFloor): string => `
    select ${firstTimed(t, 'scheduled')}, if(p_retries, ${firstTimed(t, 'retrying')}, null),
      ${['urgent', 'low', 'suspect'].map((state) => `${firstPlace(t, state)} is not null`).join(',\n      ')}, ${collapsing},
      (select 'paused' from ${t}pauses p where p.box_id = v_box and p.queue_id in (0, v_queue) limit 1)
    into v_scheduled, v_retrying, v_urgent, v_low, v_suspects, v_collapsing, v_blocked;`;
  return `
  if ${TIMED_STATES.map(hasFloor).join(' or ')} then ${select(firstFromFloor)}
  else ${select(firstPlace)}
  end if;`;
}

/**
 * Reads the queue's leases. This comes before the messages are read, so that a settle that commits in between looks
 * unfinished, which is safe. `v_front` is the furthest position that a lease's scan reached, and `v_foreign` counts the
 * leases of other single active consumers.
 */
const readLeases = (t: string): string => `
  select group_concat(l.entries), ifnull(max(l.last_seq), 0), min(l.number), min(l.expires_at), max(l.scanned_to),
    count(if(l.consumer <> p_consumer, 1, null))
  into v_leased, v_last_leased, v_oldest, v_expiry, v_front, v_foreign from ${queueLeases(t)};`;

/**
 * For `singleActiveConsumer`: makes this consumer the queue's owner, or sets `v_blocked` to 'standby'. It waits only
 * for an earlier owner's leases. If it waited for all, a steady stream of pull claims would leave the queue without an
 * owner.
 */
const takeOwnership = (t: string): string => `
  select if(q.consumer <=> p_consumer or ifnull(q.consumer_until, 0) <= v_now and v_foreign = 0, null, 'standby') into v_blocked
  from ${t}queues q where q.queue_id = v_queue;
  if v_blocked is null then
    update ${t}queues q force index (primary) set q.consumer = p_consumer, q.consumer_until = v_now + ${micros('p_leaseMs')}
    where q.queue_id = v_queue;
  end if;`;

/**
 * Leases the messages in `v_taken`. Lease numbers follow the clock, so that none is given twice even if a crash has
 * lost the last commits.
 */
const insertLease = (t: string): string => `
  set v_number = greatest(v_last_lease + 1, v_now);
  update ${t}queues q force index (primary) set q.last_lease = v_number, q.lease_floor = ifnull(v_oldest, v_number)
  where q.queue_id = v_queue;
  insert into ${t}leases (queue_id, number, box_id, expires_at, young_until, scanned_to, last_seq, consumer, entries)
  values (v_queue, v_number, v_box, ${NOW} + ${micros('p_leaseMs')},
    ${NOW} + ${countOf('v_taken')} * ${YOUNG_MICROS_PER_MESSAGE},
    if(${UNFILTERED} and p_dueBy is null and p_id is null and not p_suspect and not p_headsOnly, v_after, null),
    v_last_seq, p_consumer, v_taken);`;

const work = (t: string): string => `
  ${lockQueue(t)}
  select q.last_lease, q.scheduled_floor, q.retrying_floor, ${NOW} into v_last_lease, v_scheduled_floor, v_retrying_floor, v_now
  from ${t}queues q where q.queue_id = v_queue;
  set v_due_by = ${lower('v_now', micros('p_dueBy'))}; ${readLeases(t)}
  if v_expiry <= v_now then
    ${expireLeases(t)} ${readLeases(t)}
    set v_lowest = 1;
  end if; ${findRareWork(t, anyCollapsing(t))}
  if v_collapsing then
    call ${t}collapse(v_box, v_queue, p_keepHistory, v_lowest, v_more); ${findRareWork(t)}
  end if;
  if v_blocked is null and p_consumer is not null then ${takeOwnership(t)}
  end if;

  -- While collapsing is unfinished, a claim could take a message that is about to be replaced.
  if v_blocked is null and not v_more then
    if v_scheduled <= v_due_by or v_retrying <= v_due_by then ${promote(t, 'scheduled')} ${promote(t, 'retrying')}
      ${readLeases(t)} ${findRareWork(t)}
    end if; ${dropFloor(t, 'scheduled')} ${dropFloor(t, 'retrying', 'p_retries')}
    set v_after = ${lower('v_after', 'v_lowest - 1')};
    if p_suspect then ${pickSuspect(t, 'v_taken, v_last_seq')}
    elseif p_id is not null then ${pickById(t)}
      update ${t}messages m force index (primary)
      set m.state = ${readyState('m.priority')}, m.place = -m.priority, m.due_at = least(m.due_at, v_now)
      where m.seq = v_last_seq and m.state in ('scheduled', 'retrying');
    else
      -- Otherwise each replica would walk over all that the others have claimed since its last turn.
      if p_caughtUp and v_lowest is null and v_front > v_after then set v_after = v_front; end if;
      ${pickBatch(t)}
      if v_crowded then set v_expiry = least(v_expiry, v_young_until); end if;
    end if;
    if v_taken is not null then ${insertLease(t)}
    end if;
    if v_suspects then
      set v_leased = ${append('v_leased', 'v_taken')}; ${pickSuspect(t, 'v_due, v_suspect')}
    end if;
  else
    set v_after = ${lower('v_after', 'v_lowest - 1')};
  end if;
  set v_expiry = ${lower('v_expiry', 'v_scheduled')};
  set v_expiry = if(v_blocked is null, ${lower('v_expiry', 'v_retrying')}, null);`;

const reply = (t: string): string => `
  select ${recordSql(
    ...['v_number', 'v_taken', 'v_now', 'v_after', 'v_more', 'v_suspect'],
    "if(v_crowded, 'keys', v_blocked)",
    'greatest(v_expiry - v_now, 0)',
    'p_turns',
  )}, v_buried;
  if v_number is not null then
    ${BEGIN_READ}
    select ${MESSAGE_RECORD}, m.body, if(p_suspect, m.expiries, null) from ${tableOf('v_taken', "seq bigint path '$[0]'")} j
    straight_join ${t}messages m force index (primary) on m.seq = j.seq where m.left_lease < v_number;
    ${COMMIT}
  end if;`;

/**
 * Leases a batch of messages, as `MessageStore.claim` describes. Under the queue's lock it ends expired leases,
 * collapses, makes due messages ready, picks the batch and inserts one lease row.
 *
 * - `v_after` is the scan position: ready messages of priority 0 up to this `seq` are skipped.
 * - `prefixes` and `turns` are for `nominate`.
 * - `v_buried` lists the messages that became dead letters because their leases kept expiring.
 * - A `patient` caller will claim again shortly, so it can wait for a young lease.
 * - `v_crowded` means that nothing was claimed, because the front of the queue is behind young leases.
 */
export const claim = procedure(
  'claim_2',
  {
    ...QUEUE,
    limit: INTEGER,
    maxBytes: INTEGER,
    retries: INTEGER,
    ...FILTERS,
    prefixes: TEXT,
    turns: TEXT,
    headsOnly: INTEGER,
    patient: INTEGER,
    after: INTEGER,
    caughtUp: INTEGER,
    dueBy: MILLIS,
    suspect: INTEGER,
    id: TEXT,
    consumer: TEXT,
  },
  (t) =>
    operation({
      declare: `${DECLARE_QUEUE}
  declare v_after bigint default p_after;
  declare v_more, v_crowded, v_last_seq bigint default 0;
  declare v_now, v_due_by, v_lowest, v_number, v_suspect bigint;
  declare v_last_lease, v_scheduled_floor, v_retrying_floor bigint;
  declare v_last_leased, v_oldest, v_expiry, v_front, v_young_until, v_foreign bigint;
  declare v_scheduled, v_retrying, v_urgent, v_low, v_suspects, v_collapsing bigint;
  declare v_leased, v_due, v_taken, v_buried, v_blocked longblob;`,
      work: work(t),
      reply: reply(t),
    }),
);

/** Gives up a consumer's ownership of the queue, so that another can take over at once. */
export const resign = procedure('resign', { ...QUEUE, consumer: TEXT }, (t) =>
  operation({
    declare: DECLARE_QUEUE,
    work: `
    update ${t}queues q force index (primary) set q.consumer = null, q.consumer_until = null
    where q.queue_id = v_queue and q.consumer = p_consumer;`,
  }),
);
