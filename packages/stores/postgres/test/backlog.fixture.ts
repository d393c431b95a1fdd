export type Backlog = 'ready' | 'scheduled' | 'dead' | 'parked';

/**
 * SQL that stores a backlog far sooner than a box could. Each message has its own key, except that those `parked` all
 * wait behind one dead letter, with the key `hot`. Ids are the state and a number from 1.
 */
export function backlogSql(box: string, backlog: Backlog, count: number, schema = 'event_forge'): string {
  const state = backlog === 'parked' ? "case n when 1 then 'dead' else 'parked' end" : `'${backlog}'`;
  const key = backlog === 'parked' ? "'hot'" : `'${backlog}:' || n`;
  return `insert into ${schema}.messages (box, destination, state, created_at, due_at, key, key_hash, priority, rank, id,
      event_type, aggregate_id, errors, content_type, body)
    select '${box}', 'default', state, now(), now() + interval '${backlog === 'scheduled' ? 1 : 0} day', key,
      ${schema}.hash_key('${box}', 'default', key), 0, 0, '${backlog}-' || n, 'order.placed', n::text,
      case state when 'dead' then jsonb_build_array(jsonb_build_object(
        'name', 'Error', 'message', 'Order ' || n || ' is unknown', 'attempt', 1, 'at', 0)) end,
      'application/json', convert_to(json_build_object('n', n, 'text', repeat('x', 200))::text, 'UTF8')
    from generate_series(1, ${count}) n, lateral (select ${state} as state, ${key} as key) derived`;
}
