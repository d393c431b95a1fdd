// The procedures of migration 1 that a later migration replaces. Today's versions are in `sql/procedures`.
//
// Never edit these. They import no SQL, so a change to a shared fragment cannot reach them.
// `test/migrations/freeze.ts` prints the text for a new entry.
import { procedure } from '../../procedure.js';

export const remove = procedure(
  'remove',
  { seqs: 'longblob', outcome: 'longblob', keepHistory: 'bigint' },
  (t) => `
  declare v_merges bigint;
  declare v_absorbed longblob; 
  declare continue handler for not found begin end;
  declare exit handler for 1260, 1301
    signal sqlstate 'EF002' set message_text = 'An Event Forge operation needs a larger max_allowed_packet.';
  removal: begin
    if not p_keepHistory then
      delete m from json_table(convert(concat('[', p_seqs, ']') using utf8mb4), '$[*]' columns (seq bigint path '$')) j straight_join ${t}messages m force index (primary) on m.seq = j.seq where m.absorbed is null;
      if row_count() > length(p_seqs) - length(replace(p_seqs, ',', '')) then leave removal; end if;
    end if;
    select count(m.absorbed) into v_merges from (select j.* from json_table(convert(concat('[', p_seqs, ']') using utf8mb4), '$[*]' columns (seq bigint path '$')) j limit 1000000) j straight_join ${t}messages m force index (primary) on m.seq = j.seq for update;
    if v_merges > 0 then select group_concat(m.absorbed) into v_absorbed from (select j.* from json_table(convert(concat('[', p_seqs, ']') using utf8mb4), '$[*]' columns (seq bigint path '$')) j limit 1000000) j straight_join ${t}messages m force index (primary) on m.seq = j.seq for update; end if;
    if p_keepHistory then
      
  insert into ${t}history (seq, outcome, finished_at, box_id, queue_id, created_at, scheduled_at, due_at, priority, attempts, max_retries, box, destination, id, event_type, message_key, aggregate_type, aggregate_id, source, message_id, idempotency_key, collapse_key, content_type, schema_version, handlers, handled, progress, error_name, error_message, errors, metadata, body)
  select m.seq, p_outcome, timestampdiff(microsecond, '1970-01-01 00:00:00', utc_timestamp(6)), m.box_id, m.queue_id, m.created_at, m.scheduled_at, m.due_at, m.priority, m.attempts, m.max_retries, m.box, m.destination, m.id, m.event_type, m.message_key, m.aggregate_type, m.aggregate_id, m.source, m.message_id, m.idempotency_key, m.collapse_key, m.content_type, m.schema_version, m.handlers, m.handled, m.progress, m.error_name, m.error_message, m.errors, m.metadata, m.body from json_table(convert(concat('[', p_seqs, ']') using utf8mb4), '$[*]' columns (seq bigint path '$')) j straight_join ${t}messages m force index (primary) on m.seq = j.seq;
      if v_absorbed is not null then 
  insert into ${t}history (seq, outcome, finished_at, box_id, queue_id, created_at, scheduled_at, due_at, priority, attempts, max_retries, box, destination, id, event_type, message_key, aggregate_type, aggregate_id, source, message_id, idempotency_key, collapse_key, content_type, schema_version, handlers, handled, progress, error_name, error_message, errors, metadata, body)
  select m.seq, 'merged', timestampdiff(microsecond, '1970-01-01 00:00:00', utc_timestamp(6)), m.box_id, m.queue_id, m.created_at, m.scheduled_at, m.due_at, m.priority, m.attempts, m.max_retries, m.box, m.destination, m.id, m.event_type, m.message_key, m.aggregate_type, m.aggregate_id, m.source, m.message_id, m.idempotency_key, m.collapse_key, m.content_type, m.schema_version, m.handlers, m.handled, m.progress, m.error_name, m.error_message, m.errors, m.metadata, m.body from json_table(convert(concat('[', v_absorbed, ']') using utf8mb4), '$[*]' columns (seq bigint path '$')) j straight_join ${t}messages m force index (primary) on m.seq = j.seq; end if;
    end if;
    set p_seqs = if(p_seqs is null, v_absorbed, concat_ws(',', p_seqs, v_absorbed));
    delete m from json_table(convert(concat('[', p_seqs, ']') using utf8mb4), '$[*]' columns (seq bigint path '$')) j straight_join ${t}messages m force index (primary) on m.seq = j.seq;
  end;`,
);

export const collapse = procedure(
  'collapse',
  { boxId: 'bigint', queueId: 'bigint', keepHistory: 'bigint', lowest: 'inout bigint', more: 'inout bigint' },
  (t) => `
  declare v_box bigint default p_boxId;
  declare v_queue bigint default p_queueId;
  declare v_hash binary(16);
  declare v_count, v_newest bigint;
  declare v_new, v_leased, v_same longblob; 
  declare continue handler for not found begin end;
  declare exit handler for 1260, 1301
    signal sqlstate 'EF002' set message_text = 'An Event Forge operation needs a larger max_allowed_packet.';
  select group_concat(batch.seq), count(*) = 1000 into v_new, p_more
  from (select m.seq from ${t}messages m force index (by_collapse_key) where m.collapsing = v_queue limit 1000) batch;
  select group_concat(l.entries) into v_leased from ${t}leases l where l.queue_id = v_queue
  and l.number >= (select q.lease_floor from ${t}queues q where q.queue_id = v_queue);
  begin
  declare v_rest longblob default v_new;
  declare v_item bigint;
  while v_rest <> '' do
    set v_item = substring_index(v_rest, ',', 1);
    set v_rest = substring(v_rest, length(v_item) + 2);
    set v_hash = null;
    select m.collapse_hash into v_hash from ${t}messages m where m.seq = v_item and m.collapsing <> 0;
    if v_hash is not null then
      select group_concat(same.seq order by same.seq desc), max(same.seq), count(*) into v_same, v_newest, v_count from (
        select m.seq from ${t}messages m force index (by_collapse_key)
        where m.collapsing in (0, v_queue) and m.collapse_hash = v_hash and m.state not in ('dead', 'merged')
          and not (locate(concat('[', m.seq, ','), ifnull(v_leased, '')) > 0) order by m.seq desc limit 20000
      ) same;
      if v_count > 1 then
        call ${t}discard(v_box, v_queue, substring(v_same, length(v_newest) + 2), 'collapsed', p_keepHistory, p_lowest);
      end if;
      if v_count = 20000 then
        set p_more = true;
      else
        update ${t}messages m force index (primary) set m.collapsing = 0 where m.seq = v_newest;
        set p_lowest = least(ifnull(p_lowest, v_newest), ifnull(v_newest, p_lowest));
      end if;
    end if;
  end while;
end;`,
);

export const change = procedure(
  'change',
  { box: 'longblob', keepHistory: 'bigint', change: 'longblob', history: 'bigint', seqs: 'longblob' },
  (t) => `
  declare v_box bigint default cast(conv(left(sha2(concat(p_box), 256), 15), 16, 10) as signed);
  declare v_changed bigint default 0;
  declare v_queue, v_lowest bigint;
  declare v_queues, v_leased, v_seqs longblob; 
  declare v_concat_limit bigint unsigned default @@session.group_concat_max_len;
  declare exit handler for sqlexception begin rollback and no chain no release; set session group_concat_max_len = v_concat_limit; resignal; end;
  set session group_concat_max_len = 67108864;
  begin 
  declare continue handler for not found begin end;
  declare exit handler for 1260, 1301
    signal sqlstate 'EF002' set message_text = 'An Event Forge operation needs a larger max_allowed_packet.';
    set transaction isolation level read committed; start transaction; 
    if p_history then begin
  declare v_rest longblob default p_seqs;
  declare v_item bigint;
  while v_rest <> '' do
    set v_item = substring_index(v_rest, ',', 1);
    set v_rest = substring(v_rest, length(v_item) + 2);
    insert into ${t}messages (state, place, key_hash, collapse_hash, collapsing, size, box_id, queue_id, created_at, scheduled_at, due_at, priority, attempts, max_retries, box, destination, id, event_type, message_key, aggregate_type, aggregate_id, source, message_id, idempotency_key, collapse_key, content_type, schema_version, handlers, handled, progress, error_name, error_message, errors, metadata, body)
    select case sign(m.priority) when 1 then 'urgent' when 0 then 'ready' else 'low' end, -m.priority, cast(conv(left(sha2(concat(m.queue_id, x'ff', m.message_key), 256), 15), 16, 10) as signed), unhex(left(sha2(concat(m.queue_id, x'ff', m.collapse_key), 256), 32)), if(m.collapse_key is null, 0, m.queue_id), length(m.body), m.box_id, m.queue_id, m.created_at, m.scheduled_at, timestampdiff(microsecond, '1970-01-01 00:00:00', utc_timestamp(6)), m.priority, 0, m.max_retries, m.box, m.destination, m.id, m.event_type, m.message_key, m.aggregate_type, m.aggregate_id, m.source, m.message_id, m.idempotency_key, m.collapse_key, m.content_type, m.schema_version, null, null, null, m.error_name, m.error_message, ifnull(m.errors, ''), m.metadata, m.body from ${t}history m where m.seq = v_item;
    set v_changed = v_changed + row_count();
  end while;
end;
    else
      select group_concat(distinct m.queue_id order by m.queue_id) into v_queues from json_table(convert(concat('[', p_seqs, ']') using utf8mb4), '$[*]' columns (seq bigint path '$')) j straight_join ${t}messages m force index (primary) on m.seq = j.seq;
      begin
  declare v_rest longblob default v_queues;
  declare v_item bigint;
  while v_rest <> '' do
    set v_item = substring_index(v_rest, ',', 1);
    set v_rest = substring(v_rest, length(v_item) + 2);
    set v_queue = v_item; 
  insert into ${t}queues (queue_id) values (v_queue) on duplicate key update queue_id = queue_id;
  select group_concat(l.entries) into v_leased from ${t}leases l where l.queue_id = v_queue
  and l.number >= (select q.lease_floor from ${t}queues q where q.queue_id = v_queue);
  select group_concat(m.seq), v_changed + count(*) into v_seqs, v_changed from json_table(convert(concat('[', p_seqs, ']') using utf8mb4), '$[*]' columns (seq bigint path '$')) j straight_join ${t}messages m force index (primary) on m.seq = j.seq
  where m.queue_id = v_queue and not (locate(concat('[', m.seq, ','), ifnull(v_leased, '')) > 0)
    and if(p_change = 'cancel', m.state not in ('dead', 'merged'), m.state = 'dead');
  if p_change = 'replay' then
    update json_table(convert(concat('[', v_seqs, ']') using utf8mb4), '$[*]' columns (seq bigint path '$')) j straight_join ${t}messages m force index (primary) on m.seq = j.seq set m.state = case sign(m.priority) when 1 then 'urgent' when 0 then 'ready' else 'low' end, m.place = -m.priority, m.due_at = timestampdiff(microsecond, '1970-01-01 00:00:00', utc_timestamp(6)),
      m.attempts = 0, m.progress = null, m.key_hash = cast(conv(left(sha2(concat(v_queue, x'ff', m.message_key), 256), 15), 16, 10) as signed), m.collapsing = if(m.collapse_hash is null, 0, m.queue_id);
  elseif v_seqs is not null then
    call ${t}discard(v_box, v_queue, v_seqs, if(p_change = 'cancel', 'cancelled', 'resolved'), p_keepHistory, v_lowest);
  end if;
  end while;
end;
    end if;
    commit and no chain no release; select concat_ws(x'ff', ifnull(cast(v_changed as binary), x'fe'));
  end;
  set session group_concat_max_len = v_concat_limit;`,
);
