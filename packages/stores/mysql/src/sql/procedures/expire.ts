import { LEASE_EXPIRED } from '../../../../../kit/src/internal.js';
import {
  append,
  COLLAPSING_MARK,
  eachNumber,
  entriesIn,
  entry,
  micros,
  NOW,
  queueLeases,
  readyState,
  withErrors,
} from '../fragments.js';
import { recordSql } from '../record.js';

/**
 * Counts an expiry against the message `v_item`. Only a suspect runs alone, so only a suspect is charged attempts. It
 * does not become a dead letter at its first expiry as a suspect, which may have been bad luck.
 */
const countExpiry = (t: string): string => `
  if v_expiries >= 2 then
    set v_attempts = v_attempts + if(v_expiries = 2, 3, 1);
    update ${t}messages m force index (primary) set m.attempts = v_attempts,
      m.errors = ${withErrors(`concat(x'01', '${JSON.stringify(LEASE_EXPIRED)}')`, 'v_attempts')},
      m.error_name = '${LEASE_EXPIRED.name}', m.error_message = '${LEASE_EXPIRED.message}'
    where m.seq = v_item;
  end if;
  if v_expiries >= 3 and v_attempts > v_max_retries then
    update ${t}messages m force index (primary) set m.state = 'dead', m.place = 0, m.due_at = ${NOW}, m.expiries = 0,
      m.left_lease = v_lease, m.key_hash = if(p_deadLettersHoldKey, m.key_hash, null)
    where m.seq = v_item;
    select concat_ws(x'ff', v_buried, ${recordSql('m.id', 'm.event_type', 'm.attempts')}) into v_buried
    from ${t}messages m where m.seq = v_item;
  else
    update ${t}messages m force index (primary) set m.state = if(v_expiries >= 1, 'suspect', ${readyState('m.priority')}),
      m.place = -m.priority, m.expiries = v_expiries + 1, m.errors = ifnull(m.errors, ''), m.left_lease = v_lease,
      m.collapsing = ${COLLAPSING_MARK}
    where m.seq = v_item;
  end if;`;

/**
 * Takes the message `v_item` out of its expired lease. If a handler's transaction has locked its row, that transaction
 * may still commit. The message is then added to `v_busy`, and stays leased with its key until the transaction ends.
 */
const endForMessage = (t: string): string => `
  set v_expiries = null;
  select m.expiries, m.attempts, ifnull(m.max_retries, p_maxRetries) into v_expiries, v_attempts, v_max_retries
  from ${t}messages m where m.seq = v_item for update skip locked;
  if v_expiries is null then
    select ${append('v_busy', entry('m', '0'))} into v_busy from ${t}messages m where m.seq = v_item;
  else ${countExpiry(t)}
  end if;`;

const endLease = (t: string): string => `
  set v_lease = v_item, v_entries = null, v_busy = null;
  select l.entries into v_entries from ${t}leases l
  where l.queue_id = v_queue and l.number = v_lease and l.expires_at <= ${NOW} for update skip locked;
  if v_entries is not null then
    select group_concat(e.seq) into v_seqs from ${entriesIn('v_entries')};
    ${eachNumber('v_seqs', endForMessage(t))}
    if v_busy is null then
      delete l from ${t}leases l force index (primary) where l.queue_id = v_queue and l.number = v_lease;
    else
      update ${t}leases l force index (primary)
      set l.revoked = true, l.entries = v_busy, l.expires_at = ${NOW} + ${micros('least(250, p_leaseMs)')}
      where l.queue_id = v_queue and l.number = v_lease;
    end if;
    call ${t}wake(v_box, v_queue, v_entries, v_lowest);
  end if;`;

/** The part of `claim` that ends expired leases. It adds the messages that became dead letters to `v_buried`. */
export const expireLeases = (t: string): string => `begin
  declare v_lease, v_expiries, v_attempts, v_max_retries bigint;
  declare v_numbers, v_entries, v_seqs, v_busy longblob;
  select group_concat(l.number) into v_numbers from ${queueLeases(t)} and l.expires_at <= v_now;
  ${eachNumber('v_numbers', endLease(t))}
end;`;
