import { among, inQueue, messagesBySeq, PLANNER, QUEUE_ARGS, queueLeases } from '../fragments.js';

const COUNTS = ['pending', 'scheduled', 'retrying', 'inFlight', 'dead'];

/** Counts the queue's messages that meet a condition, up to `v_cap`, and finds the earliest due time among them. */
const counted = (s: string, condition: string, order: string): string => `
  select count(*) as n, min(due_at) as oldest from (
    select m.due_at from ${s}.messages m where ${inQueue('m')} and ${condition} order by ${order} limit v_cap
  ) sample`;

const waiting = (s: string, state: string): string =>
  counted(s, `m.state = '${state}' and not ${among('m.seq', 'v_leased')}`, 'm.rank desc, m.seq');

/** Counts the messages of each queue of a box, by state. `buried` holds the count of dead letters. */
export const queues = (s: string): string => `
create function ${s}.queues(args jsonb) returns table(destination text, pending bigint, scheduled bigint,
  retrying bigint, "inFlight" bigint, dead bigint, "oldestPendingSeconds" float8)
language plpgsql stable ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_cap integer := args->'cap';
  v_now timestamptz := clock_timestamp();
  v_leased bigint[];
begin
  for v_destination in select ${s}.destinations(v_box) loop
    v_leased := array(select unnest(l.seqs) from ${s}.leases l where ${queueLeases(s)} and l.expires_at > v_now);
    return query select v_destination, ready.n + laned.n + parked.n + suspect.n + due.n, later.n, failed.n,
      (select count(*) from (select from ${messagesBySeq(s, 'v_leased')}) leased), buried.n,
      date_part('epoch', v_now - least(v_now, ready.oldest, laned.oldest, parked.oldest, suspect.oldest, due.oldest, failed.oldest))
    from (${waiting(s, 'ready')}) ready, (${waiting(s, 'laned')}) laned, (${waiting(s, 'parked')}) parked,
      (${waiting(s, 'suspect')}) suspect,
      (${counted(s, "m.state = 'scheduled' and m.due_at <= v_now", 'm.due_at')}) due,
      (${counted(s, "m.state = 'scheduled' and m.due_at > v_now", 'm.due_at')}) later,
      (${counted(s, "m.state = 'retrying'", 'm.due_at')}) failed,
      (${counted(s, "m.state = 'dead'", 'm.due_at')}) buried;
  end loop;
end $$;
`;

/** Adds up `queues` for a whole box. */
export const stats = (s: string): string => `
create function ${s}.stats(args jsonb) returns json
language sql stable as $$
  select json_build_object(
    ${COUNTS.map((name) => `'${name}', coalesce(sum(q."${name}"), 0)`).join(', ')},
    'oldestPendingSeconds', coalesce(max(q."oldestPendingSeconds"), 0))
  from ${s}.queues(args) q
$$;
`;
