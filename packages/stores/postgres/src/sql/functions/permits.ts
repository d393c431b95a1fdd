import { millis, PLANNER } from '../fragments.js';

/**
 * Grants permits under a rate limit, as `MessageStore.takePermits` describes. The end of each permit is rounded up to a
 * hundredth of the window, so a limit's row has about a hundred groups at most.
 */
export const takePermits = (s: string): string => `
create function ${s}.take_permits(args jsonb) returns json
language plpgsql ${PLANNER} as $$
declare
  v_box text := args->>'box';
  v_name bytea := sha256(convert_to(args->>'name', 'UTF8'));
  v_window float8 := args->'windowMs';
  v_old ${s}.permits;
  v_now float8;
  v_end float8;
  v_ends float8[];
  v_counts bigint[];
  v_free bigint;
  v_granted bigint;
begin
  perform pg_advisory_xact_lock(hashtextextended(args->>'name', hashtextextended('${s}' || v_box, 5)));
  v_now := ${millis('clock_timestamp()')};
  select * into v_old from ${s}.permits p where p.box = v_box and p.name_hash = v_name order by p.granted_at desc limit 1;
  select greatest((args->'max')::bigint - coalesce(sum(count), 0), 0) into v_free
  from unnest(v_old.ends, v_old.counts) g(ends, count) where ends > v_now;
  v_granted := least((args->'count')::bigint, v_free);

  v_end := ceil((v_now + v_window) / (v_window / 100)) * (v_window / 100);
  select array_agg(ends order by ends), array_agg(count order by ends) into v_ends, v_counts from (
    select ends, sum(count) as count from unnest(v_old.ends || v_end, v_old.counts || v_granted) g(ends, count)
    where ends > v_now and count > 0 group by ends
  ) groups;

  if v_granted > 0 then
    if v_old.box is null then
      -- Only a new limit adds a row, so this is when those that are no longer used are removed.
      delete from ${s}.permits where ctid = any(array(
        select p.ctid from ${s}.permits p where p.box = v_box and p.ends[cardinality(p.ends)] <= v_now for update skip locked));
    else
      delete from ${s}.permits p where p.box = v_box and p.name_hash = v_name and p.granted_at = v_old.granted_at;
    end if;
    insert into ${s}.permits
    values (v_box, v_name, greatest(clock_timestamp(), v_old.granted_at + interval '1 microsecond'), v_ends, v_counts);
    -- Every replica's calls wait for this lock, so it is not held while the disk catches up.
    perform set_config('synchronous_commit', 'off', true);
  end if;
  return json_build_object('granted', v_granted, 'remaining', v_free - v_granted,
    'nextInMs', case when v_free = v_granted then coalesce(v_ends[1] - v_now, 0) else 0 end);
end $$;
`;
