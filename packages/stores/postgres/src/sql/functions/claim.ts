import { addressesOf, FEWEST_WITH_ADDRESSES, isAt } from '../address-fragments.js';
import {
  COLLAPSING_FLOOR,
  collapsingMessages,
  deadEntriesRead,
  dueFloor,
  nextDue,
  queueFloors,
} from '../floor-fragments.js';
import {
  firstColumns,
  inQueue,
  interval,
  leaseFloor,
  messageColumns,
  messagesBySeq,
  millis,
  PLANNER,
  QUEUE_ARGS,
  queueLeases,
  rowsOf,
  timeAt,
} from '../fragments.js';
import { dueState } from '../lane-fragments.js';

/** A claim raises the floors if it meets more deleted rows than this. A few for each candidate are usual. */
const MANY_DEAD = '100 + 4 * coalesce(cardinality(v_candidates), 0)';

/** The deleted rows that floors could have skipped. A claim without a scan position is meant to walk over rank 0. */
const deadSoFar = (s: string): string => `${deadEntriesRead(s, 'by_key', 'by_due_at', 'collapsing')}
  + (case when args ? 'after' then ${deadEntriesRead(s, 'by_state')} else 0 end)`;

/** For `singleActiveConsumer`: makes this consumer the queue's owner if it can, and returns whether it is. */
export const takeTurn = (s: string): string => `
-- Whether this consumer owns the queue, taking it over if the owner is gone.
create function ${s}.take_turn(args jsonb) returns boolean
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_consumer text := args->>'consumer';
  v_owner ${s}.active_consumers;
begin
  select * into v_owner from ${s}.active_consumers a where ${inQueue('a')};
  -- Only an earlier owner's leases are waited for: steady pull claims would otherwise leave the queue without one.
  if v_owner.consumer is distinct from v_consumer and (v_owner.expires_at > clock_timestamp()
    or exists(select from ${s}.leases l where ${queueLeases(s)} and l.consumer <> v_consumer))
  then return false; end if;
  insert into ${s}.active_consumers values (v_box, v_destination, v_consumer, clock_timestamp() + ${interval("args->'leaseMs'")})
  on conflict (box, destination) do update set consumer = excluded.consumer, expires_at = excluded.expires_at;
  return true;
end $$;
`;

/** Gives up a consumer's ownership of the queue, so that another can take over at once. */
export const resign = (s: string): string => `
create function ${s}.resign(args jsonb) returns void
language plpgsql as $$
declare ${QUEUE_ARGS}
begin
  delete from ${s}.active_consumers a where ${inQueue('a')} and a.consumer = args->>'consumer';
end $$;
`;

/**
 * Leases a batch of messages, as `MessageStore.claim` describes. Under the queue's lock it ends expired leases,
 * collapses, makes due messages ready, picks the batch and inserts one lease row.
 *
 * - `v_after` is the scan position: ready messages of rank 0 up to this `seq` are skipped.
 * - `v_scheduled`, `v_retrying` and `v_collapsing` say where the messages for those steps begin. They start at their
 *   floors, and are null once it is known that there are none.
 * - `v_front` is the furthest position that the scan of any current lease reached.
 * - `v_buried` lists the messages that became dead letters because their leases kept expiring.
 * - A "young" lease began so recently that waiting for it is cheaper than parking the messages behind it. Only a
 *   `patient` caller, one that will claim again shortly, waits.
 * - `v_crowded` means that nothing was claimed, because the front of the queue is behind young leases.
 */
export const claim = (s: string): string => `
create function ${s}.claim(args jsonb) returns json
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_after bigint := coalesce(args->'after', '0');
  v_retries boolean := args->'retries';
  v_now timestamptz;
  v_due_by timestamptz;
  v_expiry timestamptz;
  v_oldest timestamptz;
  v_lease_floor timestamptz;
  v_scheduled timestamptz := '-infinity';
  v_retrying timestamptz := '-infinity';
  v_expired boolean;
  v_collapsing bigint := 0;
  v_suspects boolean;
  v_blocked text;
  v_buried jsonb;
  v_lowest bigint;
  v_more boolean := false;
  v_step_more boolean;
  v_lease ${s}.leases;
  v_leased bigint[] := '{}';
  v_leased_keys bigint[] := '{}';
  v_seqs bigint[];
  v_keys bigint[];
  v_token text;
  v_young_keys bigint[];
  v_young_until timestamptz;
  v_crowded boolean;
  v_nominated record;
  v_turns jsonb;
  v_front bigint;
  v_last_leased bigint := 0;
  v_floors jsonb;
  v_has_floors boolean;
  v_dead bigint;
  v_candidates bigint[];
  v_candidate_keys bigint[];
  v_addresses tid[];
begin
  perform ${s}.lock_queue(v_box, v_destination);
  v_now := clock_timestamp();
  v_due_by := least(v_now, ${timeAt("args->'dueBy'")});

  select f, exists(select from ${s}.leases l where ${inQueue('l')} and l.claimed_at >= f and l.expires_at <= v_now)
  into v_lease_floor, v_expired from (select ${leaseFloor(s)} as f offset 0) floor;
  if v_expired then
    v_buried := ${s}.expire_leases(args);
    v_after := 0;
  end if;
  if args ? 'useFloors' then
    v_floors := ${queueFloors(s)};
    if v_floors is not null and (v_expired or not args ? 'after') then
      v_floors := ${s}.raise_floors(v_box, v_destination, null, null, true);
    end if;
    v_scheduled := ${dueFloor('scheduled')};
    v_retrying := ${dueFloor('retrying')};
    v_collapsing := ${COLLAPSING_FLOOR};
    v_dead := ${deadSoFar(s)};
  end if;

  -- One statement finds out which of the rarer steps have anything to do.
  select ${nextDue(s, 'scheduled', 'v_scheduled')}, case when v_retries then ${nextDue(s, 'retrying', 'v_retrying')} end,
    (select m.seq - 1 from ${collapsingMessages(s, 'v_collapsing')} limit 1),
    (select true from ${s}.messages m where ${inQueue('m')} and m.state = 'suspect' order by m.rank desc limit 1),
    (select 'paused' from ${s}.pauses p where p.box = v_box and p.destination in ('', v_destination) limit 1)
  into v_scheduled, v_retrying, v_collapsing, v_suspects, v_blocked;

  if v_collapsing is not null then
    select lowest, more into v_lowest, v_more from ${s}.collapse(v_box, v_destination, v_keep_history, v_collapsing);
    v_after := least(v_after, v_lowest - 1);
  end if;
  if v_blocked is null and args ? 'consumer' then
    if not ${s}.take_turn(args) then v_blocked := 'standby'; end if;
  end if;

  -- While collapsing is unfinished, a claim could take a message that is about to be replaced.
  if v_blocked is null and not v_more then
    if v_scheduled <= v_due_by then
      select lowest, more into v_lowest, v_more from ${s}.promote(v_box, v_destination, 'scheduled', v_scheduled, v_due_by);
      v_after := least(v_after, v_lowest - 1);
      v_scheduled := ${nextDue(s, 'scheduled', 'v_scheduled')};
    end if;
    if v_retrying <= v_due_by then
      select lowest, more or v_more into v_lowest, v_more from ${s}.promote(v_box, v_destination, 'retrying', v_retrying, v_due_by);
      v_after := least(v_after, v_lowest - 1);
      v_retrying := ${nextDue(s, 'retrying', 'v_retrying')};
    end if;

    -- nominate and pick_batch read the floors from args. The steps above may have lowered them.
    if v_floors is not null then args := args || coalesce(${queueFloors(s)}, '{}'); end if;

    -- Read before the messages: a settle that commits in between then looks unfinished, which is safe.
    for v_lease in select * from ${s}.leases l where ${inQueue('l')} and l.claimed_at >= v_lease_floor loop
      v_oldest := least(v_oldest, v_lease.claimed_at);
      v_leased := v_leased || v_lease.seqs;
      v_last_leased := greatest(v_last_leased, v_lease.last_seq);
      v_front := greatest(v_front, v_lease.scanned_to);
      v_keys := array_remove(v_lease.key_hashes, null);
      v_leased_keys := v_leased_keys || v_keys;
      v_expiry := least(v_expiry, v_lease.expires_at);
      if v_lease.young_until > v_now and (args->'patient')::boolean then
        v_young_keys := v_young_keys || v_keys;
        v_young_until := least(v_young_until, v_lease.young_until);
      end if;
    end loop;

    if args ? 'only' then
      v_seqs := array[${s}.pick_one(args, args->'only'->>'id', v_leased, v_leased_keys)];
      select array[m.seq], array[m.key_hash] into v_seqs, v_keys from ${messagesBySeq(s, 'v_seqs')};
      update ${s}.messages m set state = ${dueState('m.box', 'm.tenant')}, due_at = least(m.due_at, v_now)
      where m.ctid = any(${rowsOf(s, 'v_seqs')}) and m.state || '' in ('scheduled', 'retrying');
    else
      -- Otherwise each replica would walk over all that the others have claimed since its last turn.
      if args @> '{"caughtUp": true}' and v_lowest is null and not v_expired then v_after := greatest(v_after, v_front); end if;
      v_nominated := ${s}.nominate(args, v_after, v_leased, v_last_leased);
      v_seqs := v_nominated.seqs;
      v_keys := v_nominated.key_hashes;
      v_candidates := v_seqs;
      v_candidate_keys := v_keys;
      v_after := v_nominated.resume_after;
      v_step_more := v_nominated.more;
      v_turns := v_nominated.turns;
      v_addresses := v_nominated.addresses;
      if (case
        when v_nominated.too_large then true
        when v_seqs is null or array_remove(v_keys, null) = '{}' then false
        when args ?| array['headsOnly', 'keyFloorsUntil'] then true
        else not ${s}.keys_are_clear(v_seqs, v_keys, v_leased_keys, v_step_more) end)
      then
        select seqs, key_hashes, resume_after, more, crowded into v_seqs, v_keys, v_after, v_step_more, v_crowded
        from ${s}.pick_batch(args, v_seqs, v_keys, v_nominated.sizes, v_leased_keys, v_young_keys, v_after, v_step_more);
      end if;
      v_more := v_more or v_step_more;
      if v_crowded then v_expiry := least(v_expiry, v_young_until); end if;
    end if;
    if v_suspects then
      v_suspects := ${s}.pick_one(args, null, v_leased || v_seqs, v_leased_keys || v_keys) is not null;
    end if;
  else
    v_suspects := false;
  end if;

  if args ? 'useFloors' then
    if ${deadSoFar(s)} - v_dead > ${MANY_DEAD} then
      v_floors := ${s}.raise_floors(v_box, v_destination, v_candidates, v_candidate_keys, false);
    end if;
    v_has_floors := v_floors is not null;
  end if;

  if v_seqs is not null then
    v_token := args->>'token';
    -- Never below the floor, even if the clock is set back: nobody would see this lease there.
    insert into ${s}.leases (token, box, destination, consumer, claimed_at, young_until, expires_at, seqs, key_hashes,
      last_seq, scanned_to)
    values (v_token, v_box, v_destination, args->>'consumer', greatest(v_now, v_lease_floor),
      clock_timestamp() + cardinality(v_seqs) * interval '120 microseconds',
      clock_timestamp() + ${interval("args->'leaseMs'")}, v_seqs, v_keys,
      (select max(seq) from (select unnest(v_seqs)) claimed(seq)),
      case when not args ?| array['exactTypes', 'startTypes', 'skipTypes', 'skipTenants', 'dueBy', 'only', 'headsOnly']
        then v_after end);
    if cardinality(v_addresses) >= ${FEWEST_WITH_ADDRESSES} and v_seqs = v_candidates then
      insert into ${s}.claim_addresses values (v_token, v_box, v_addresses);
    end if;
    -- A lease that holds no key guards no order. If a crash of the server loses it, it has merely ended early, and the
    -- fence refuses its holder. So a polling claim of such messages does not wait for the disk.
    if args @> '{"patient": true}' and not args ? 'consumer' and not v_expired and array_remove(v_keys, null) = '{}' then
      set local synchronous_commit = off;
    end if;
    v_oldest := least(v_oldest, v_now);
    if v_oldest > v_lease_floor + interval '100 ms' then
      delete from ${s}.lease_floors f where ${inQueue('f')} and f.claimed_at = v_lease_floor;
      insert into ${s}.lease_floors values (v_box, v_destination, v_oldest);
    end if;
  end if;

  v_expiry := least(v_scheduled, v_retrying, v_expiry);
  return json_build_object(
    'token', v_token, 'seqs', v_seqs, 'now', ${millis('v_now')}, 'position', v_after, 'more', v_more,
    'tenantTurn', v_turns::text, 'hasFloors', v_has_floors,
    'suspects', coalesce(v_suspects, false), 'buried', coalesce(v_buried, '[]'),
    'blocked', case when v_crowded then 'keys' else v_blocked end,
    'nextInMs', case when v_blocked is null and v_expiry is not null then ${millis('greatest(v_expiry, v_now) - v_now')} end
  );
end $$;
`;

const readLease = (s: string, name: string, columns: readonly string[]): string => `
-- The messages of a lease, as plain rows: one large value would be copied many times on its way to the client.
create function ${s}.${name}(p_token text) returns table(${columns.map((_, index) => `c${index} text`).join()})
language plpgsql stable ${PLANNER} as $$
declare
  v_seqs bigint[] := (select l.seqs from ${s}.leases l where l.token = p_token and not l.revoked);
  v_addresses tid[];
  v_found integer;
begin
  if cardinality(v_seqs) >= ${FEWEST_WITH_ADDRESSES} then v_addresses := ${addressesOf(s, 'p_token')}; end if;
  if v_addresses is not null then
    return query select ${columns.join()} from ${s}.messages m where ${isAt('v_addresses', 'v_seqs')};
    get diagnostics v_found = row_count;
    if v_found = cardinality(v_seqs) then return; end if;
    v_seqs := array(select m.seq from ${messagesBySeq(s, 'v_seqs', 'm.ctid <> all(v_addresses)')});
  end if;
  if v_seqs is not null then
    return query select ${columns.join()} from ${messagesBySeq(s, 'v_seqs')};
  end if;
end $$;
`;

/** Reads the messages of a lease. The client calls it after the claim has committed. */
export const leasedMessages = (s: string): string => readLease(s, 'leased_messages', messageColumns('m'));

/** What code for schema version 1 calls instead. A function that is in use cannot be given more columns. */
export const leased = (s: string): string => readLease(s, 'leased', firstColumns('m'));
