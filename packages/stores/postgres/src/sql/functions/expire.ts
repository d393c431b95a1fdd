import { LEASE_EXPIRED } from '../../../../../kit/src/internal.js';
import { among, messagesBySeq, PLANNER, QUEUE_ARGS, queueLeases, rowsOf } from '../fragments.js';
import { dueState } from '../lane-fragments.js';

const EXPIRED = JSON.stringify([LEASE_EXPIRED]);

/**
 * Ends the queue's expired leases, and returns the messages that became dead letters (`buried`). A claim calls it under
 * the queue's lock. `v_busy` lists the messages that a handler's open transaction has locked, which stay in the lease.
 */
export const expireLeases = (s: string): string => `
create function ${s}.expire_leases(args jsonb) returns jsonb
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_lease ${s}.leases;
  v_locked bigint[];
  v_busy bigint[];
  v_busy_keys bigint[];
  v_buried jsonb := '[]';
begin
  for v_lease in
    select * from ${s}.leases l where ${queueLeases(s)} and l.expires_at <= clock_timestamp() for update skip locked
  loop
    -- The row lock is the fence: a handler's transaction takes it before it checks its lease. If it has it, its
    -- commit may still come, so the message stays leased, and its key held, until that transaction ends.
    v_locked := array(select m.seq from ${messagesBySeq(s, 'v_lease.seqs')} for update skip locked);
    select array_agg(seq), array_agg(key_hash) into v_busy, v_busy_keys
    from (select m.seq, m.key_hash from ${messagesBySeq(s, 'v_lease.seqs', `not ${among('m.seq', 'v_locked')}`)}) busy;

    -- Only a suspect ran alone, so only a suspect can be blamed.
    update ${s}.messages m set
      attempts = m.attempts + case when m.expiries = 2 then 3 else 1 end,
      errors = ${s}.add_errors(m.errors, '${EXPIRED}', m.attempts + case when m.expiries = 2 then 3 else 1 end)
    where m.ctid = any(${rowsOf(s, 'v_locked')}) and m.expiries >= 2;
    update ${s}.messages m set
      expiries = m.expiries + 1,
      state = case when m.expiries >= 1 then 'suspect' else ${dueState('m.box', 'm.tenant')} end,
      collapsing = m.collapse_key is not null
    where m.ctid = any(${rowsOf(s, 'v_locked')});
    -- Its first expiry alone may have been bad luck, such as a deployment.
    with buried as (
      update ${s}.messages m set state = 'dead', due_at = clock_timestamp(), expiries = 0, collapsing = false,
        key_hash = case when (args->'deadLettersHoldKey')::boolean then m.key_hash end
      where m.ctid = any(${rowsOf(s, 'v_locked')}) and m.expiries >= 4
        and m.attempts > coalesce(m.max_retries, (args->'maxRetries')::integer)
      returning m.id, m.event_type as "eventType", m.attempts
    )
    select v_buried || coalesce(jsonb_agg(buried), '[]') into v_buried from buried;

    if v_busy is null then
      delete from ${s}.leases l where l.token = v_lease.token;
    else
      update ${s}.leases l set revoked = true, seqs = v_busy, key_hashes = v_busy_keys,
        expires_at = clock_timestamp() + least(interval '250 ms', (args->'leaseMs')::float8 * interval '1 ms')
      where l.token = v_lease.token;
    end if;
    perform ${s}.wake(v_box, v_destination, v_lease.key_hashes);
  end loop;
  return v_buried;
end $$;
`;
