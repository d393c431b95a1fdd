import { sequenceRun } from '../floor-fragments.js';
import { lockedRows, messagesBySeq, PLANNER, rowsOf, SAFE_PATH } from '../fragments.js';

/** How far past the highest row the sequence is moved. Writers may take numbers meanwhile, but never this many. */
const MARGIN = 1_000_000;

/** The last number that the sequence has given out. */
export const lastSeq = (s: string): string => `
create function ${s}.last_seq() returns bigint
language sql as $$ select last_value - (not is_called)::integer from ${s}.messages_seq_seq $$;
`;

/**
 * Moves the sequence past the stored rows and floors if it is behind them. Logical replication, and other ways to copy rows, leave
 * the new database's sequence at its start. New messages would then go ahead of older ones, and collide with the
 * history. It is called at boot and with each heartbeat.
 */
export const catchUpSequence = (s: string): string => `
-- Returns whether the sequence was behind. It has its owner's rights, since an app needs none on the sequence.
create function ${s}.catch_up_sequence() returns boolean
language plpgsql security definer ${SAFE_PATH} set enable_seqscan = off set jit = off as $$
declare
  v_last bigint := ${s}.last_seq();
  v_highest bigint := greatest(
    (select max(m.seq) from ${s}.messages m where m.seq > v_last), (select max(h.seq) from ${s}.history h where h.seq > v_last),
    (select max((f.floors->'horizon'->'drawn')::bigint) from ${s}.scan_floors f where f.floors->'horizon'->'run' = ${sequenceRun(s)}));
begin
  -- It is read again, because a writer may have drawn that number and committed since the first reading.
  if v_highest is null or v_highest <= ${s}.last_seq() then return false; end if;
  perform pg_advisory_xact_lock(hashtextextended('${s}', 4));
  if v_highest <= ${s}.last_seq() then return false; end if;
  perform setval('${s}.messages_seq_seq', v_highest + ${MARGIN});
  raise warning 'The sequence of ${s}.messages was behind its rows, and has been moved past them.';
  return true;
end $$;
grant execute on function ${s}.catch_up_sequence to public;
`;

/** Deletes messages, after copying them to the history if the box keeps one. */
export const remove = (s: string): string => `
-- Takes messages out of their box, with those merged into them. Returns the keys that they held.
create function ${s}.remove(p_seqs bigint[], p_outcome text, p_keep_history boolean) returns bigint[]
language plpgsql ${PLANNER} as $$
declare
  v_keys bigint[];
  v_absorbed bigint[];
  v_count integer;
  v_kept bigint[];
  v_seq bigint;
begin
  if p_keep_history then
    with kept as (
      insert into ${s}.history select p_outcome, clock_timestamp(), m.* from ${messagesBySeq(s, 'p_seqs')}
      for update of m on conflict do nothing returning seq
    )
    select coalesce(array_agg(seq), '{}') into v_kept from kept;
    if cardinality(v_kept) < cardinality(p_seqs) then
      -- These were written while the sequence was behind, and the history has their numbers. They get new ones.
      for v_seq in select m.seq from ${messagesBySeq(s, 'p_seqs', 'm.seq <> all(v_kept)')} loop
        perform ${s}.catch_up_sequence();
        update ${s}.messages m set seq = default where m.ctid = any(${rowsOf(s, 'array[v_seq]')}) returning m.seq into v_seq;
        insert into ${s}.history select p_outcome, clock_timestamp(), m.* from ${messagesBySeq(s, 'array[v_seq]')};
        p_seqs := p_seqs || v_seq;
      end loop;
    end if;
  end if;
  -- Locking first would cost a write for each row. It is needed only for one that was updated during the first pass.
  for v_pass in 1..2 loop
    with gone as (delete from ${s}.messages m where m.ctid = any(${rowsOf(s, 'p_seqs')}) returning m.key_hash, m.absorbed)
    select v_keys || array_agg(key_hash) filter (where key_hash is not null), count(*),
      v_absorbed || string_to_array(string_agg(nullif(array_to_string(absorbed, ','), ''), ','), ',')::bigint[]
    into v_keys, v_count, v_absorbed from gone;
    exit when v_count = cardinality(p_seqs) or v_pass = 2;
    exit when ${lockedRows(s, 'p_seqs')} = '{}';
  end loop;
  if v_absorbed <> '{}' then perform ${s}.remove(v_absorbed, 'merged', p_keep_history); end if;
  return v_keys;
end $$;
`;
