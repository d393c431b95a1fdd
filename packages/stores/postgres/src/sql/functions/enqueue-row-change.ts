import { SAFE_PATH } from '../fragments.js';

const OPTIONS = {
  id: 'array',
  omit: 'array',
  compaction_key: 'array',
  soft_delete: 'string',
  schema_version: 'string',
  outbox: 'string',
  destinations: 'array',
  notify: 'boolean',
};

const listOption = (name: keyof typeof OPTIONS): string =>
  `case when v_options ? '${name}' then array(select jsonb_array_elements_text(v_options->'${name}')) end`;

export const rowId = (s: string): string => `
-- One column's text, or a JSON array of several columns' texts.
create function ${s}.row_id(p_row jsonb, p_columns text[]) returns text
language plpgsql strict as $$
declare
  v_parts text[] := array(select p_row->>c from unnest(p_columns) with ordinality u(c, n) order by n);
begin
  if cardinality(v_parts) = 0 or array_position(v_parts, null) is not null then
    perform ${s}.refuse(format('the columns %s must identify a row, so there must be some, and none null.', p_columns));
  end if;
  return case when cardinality(v_parts) = 1 then v_parts[1] else array_to_json(v_parts)::text end;
end $$;
`;

/**
 * The trigger function that writes a message for each changed row, in the same form as `event-forge/changes`. Column
 * names are only ever looked up in JSON, never put into SQL.
 */
export const enqueueRowChange = (s: string): string => `
-- It has the writer's rights, since to_jsonb runs the casts of whoever owns a column's type. The settings keep a
-- row's JSON, and so its key, the same in every session.
create function ${s}.enqueue_row_change() returns trigger
language plpgsql ${SAFE_PATH} set timezone = 'UTC' set datestyle = 'ISO' set intervalstyle = 'iso_8601'
  set bytea_output = 'hex' set extra_float_digits = 1 as $$
declare
  v_type text := tg_argv[0];
  v_options jsonb := coalesce(tg_argv[1], '{}');
  v_id text[] := ${listOption('id')};
  v_omit text[] := coalesce(${listOption('omit')}, '{}');
  v_compaction text[] := ${listOption('compaction_key')};
  v_soft_delete text := v_options->>'soft_delete';
  v_where text := format('the trigger %I on %I.%I', tg_name, tg_table_schema, tg_table_name);
  v_old jsonb;
  v_new jsonb;
  v_event record;
begin
  if tg_when <> 'AFTER' or tg_level <> 'ROW' or tg_nargs not in (1, 2) or v_type = '' then
    perform ${s}.refuse(v_where || ' must be AFTER and FOR EACH ROW, and pass a data type and perhaps options.');
  end if;
  perform ${s}.refuse(format('%s has the option %s, which is unknown or of the wrong type. There are: %s.', v_where,
    to_json(o.key), '${Object.entries(OPTIONS)
      .map(([name, type]) => `${name} (${type})`)
      .join(', ')}'))
  from jsonb_each(v_options) o where '${JSON.stringify(OPTIONS)}'::jsonb->>o.key is distinct from jsonb_typeof(o.value);

  if tg_op <> 'INSERT' then v_old := to_jsonb(old); end if;
  if tg_op <> 'DELETE' then v_new := to_jsonb(new); end if;
  -- Otherwise renaming a column that is left out would publish it.
  perform ${s}.refuse(format('%s names the column %s, which the table lacks. Mend its options.', v_where, to_json(c)))
  from unnest(v_id || v_omit || v_compaction || v_soft_delete) c where not coalesce(v_new, v_old) ? c;
  if v_id is null then
    select array_agg(a.attname::text order by k.n) into v_id
    from pg_constraint c cross join unnest(c.conkey) with ordinality k(attnum, n)
    join pg_attribute a on a.attrelid = tg_relid and a.attnum = k.attnum where c.conrelid = tg_relid and c.contype = 'p';
    if v_id is null then perform ${s}.refuse(v_where || ' needs a primary key, or the option id.'); end if;
  end if;
  if v_old->>v_soft_delete is not null then v_old := null; end if;
  if v_new->>v_soft_delete is not null then v_new := null; end if;

  -- A row that gets another id or compaction key is deleted under the old one, and created under the new.
  for v_event in
    select e.* from (select coalesce(${s}.row_id(v_old, v_id) = ${s}.row_id(v_new, v_id)
      and ${s}.row_id(v_old, v_compaction) is not distinct from ${s}.row_id(v_new, v_compaction), false)) r(same)
    cross join lateral (values
      (1, 'update', v_old, v_new, same and v_old - v_omit <> v_new - v_omit),
      (2, 'delete', v_old, null, not same and v_old is not null),
      (3, 'create', null, v_new, not same and v_new is not null)
    ) e(n, change, earlier, later, happened) where happened order by n
  loop
    perform ${s}.enqueue(
      event_type => v_type || '.' || v_event.change || 'd', aggregate_type => v_type, aggregate_id => r.id,
      payload => jsonb_build_object('dataType', v_type, 'change', v_event.change, 'id', r.id,
        'before', v_event.earlier - v_omit, 'after', v_event.later - v_omit),
      metadata => jsonb_strip_nulls(jsonb_build_object('change', v_event.change, 'compaction-key', r.compaction_key)),
      schema_version => v_options->>'schema_version', outbox => v_options->>'outbox',
      destinations => ${listOption('destinations')}, notify => (v_options->'notify')::boolean)
    from (select ${s}.row_id(coalesce(v_event.later, v_event.earlier), v_id),
      ${s}.row_id(coalesce(v_event.later, v_event.earlier), v_compaction)) r(id, compaction_key);
  end loop;
  return null;
end $$;
`;
