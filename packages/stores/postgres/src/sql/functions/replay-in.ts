import { arrayOf, inQueue, messagesBySeq, PLANNER, QUEUE_ARGS, rowsOf } from '../fragments.js';

/**
 * Replays dead letters in the caller's transaction. It locks their rows and not their queue, so that delivery goes on
 * while that transaction is open. They become scheduled messages that are due, which the next claim makes ready.
 *
 * A dead letter that has given up its key is the exception. It goes back to a place that may be below the key's floor,
 * and only the queue's lock keeps a claim from raising that floor again before the commit.
 */
export const replayIn = (s: string): string => `
create function ${s}.replay_in(args jsonb) returns integer
language plpgsql ${PLANNER} as $$
declare ${QUEUE_ARGS}
  v_ids text[] := ${arrayOf("args->'ids'", 'text')};
  v_seqs bigint[];
begin
  v_seqs := array(select m.seq from (select * from ${s}.messages i where i.id = any(v_ids) offset 0) m
    where m.box = v_box and m.state = 'dead' and m.destination = coalesce(args->>'destination', m.destination));
  for v_destination in select distinct destination from (
    select m.destination from ${messagesBySeq(s, 'v_seqs', 'm.key is not null and m.key_hash is null')}) rejoining order by 1
  loop
    if current_setting('transaction_isolation') <> 'read committed' then
      raise exception 'Event Forge: this dead letter has given up its key, and cannot take it back in a % transaction.',
        current_setting('transaction_isolation') using hint = 'Use READ COMMITTED, or replay it outside the transaction.';
    end if;
    perform ${s}.lock_queue(v_box, v_destination);
    delete from ${s}.key_floors f where ${inQueue('f')} and f.key_hash = any(array(
      select ${s}.hash_key(v_box, v_destination, m.key) from ${messagesBySeq(s, 'v_seqs', 'm.key_hash is null')}));
  end loop;
  v_seqs := array(select m.seq from ${messagesBySeq(s, 'v_seqs', "m.state || '' = 'dead'")} for update);
  update ${s}.messages m set state = 'scheduled', due_at = clock_timestamp(), attempts = 0, progress = null,
    key_hash = ${s}.hash_key(v_box, m.destination, m.key), collapsing = m.collapse_key is not null
  where m.ctid = any(${rowsOf(s, 'v_seqs')});
  return cardinality(v_seqs);
end $$;
`;
