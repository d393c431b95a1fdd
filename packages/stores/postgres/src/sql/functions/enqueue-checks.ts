// The functions with which `enqueue` checks its input, as `createMessage` does. No error quotes a payload or metadata.

const QUEUE_NAME = `'^[A-Za-z0-9_.:@/-]{1,100}$'`;
const JSON_TYPE = `'^(application|text)/([^;[:space:]]+[+])?json[[:space:]]*(;|$)'`;

const tooLarge = (limit: string): string =>
  `format(' is larger than %s bytes. Shorten it, or raise ${limit} in enqueue_settings.', settings.${limit})`;

/** Raises the error for bad input. It is `strict`, so a null `problem` raises nothing. */
export const refuse = (s: string): string => `
-- Does nothing if there is no problem.
create function ${s}.refuse(problem text) returns void
language plpgsql strict as $$
begin
  raise invalid_parameter_value using message = 'Event Forge: ' || problem;
end $$;
`;

export const checkName = (s: string): string => `
create function ${s}.check_name(argument text, value text, settings ${s}.enqueue_settings) returns void
language plpgsql as $$
begin
  if value = '' then perform ${s}.refuse(argument || ' is empty. Give it some text, or leave it out.'); end if;
  if octet_length(value) > settings.name_bytes then perform ${s}.refuse(argument || ${tooLarge('name_bytes')}); end if;
end $$;
`;

export const checkQueues = (s: string): string => `
create function ${s}.check_queues(outbox text, destinations text[]) returns void
language plpgsql as $$
begin
  perform ${s}.refuse(case
    when outbox !~ ${QUEUE_NAME} then 'outbox must be up to 100 letters, digits and _ . : @ / -'
    when cardinality(destinations) = 0 then 'destinations is empty. Name at least one, or leave it out.'
    when exists(select from unnest(destinations) d where d is null or d !~ ${QUEUE_NAME})
      then 'destinations must each be up to 100 letters, digits and _ . : @ / -'
    when 'deferred-calls' = any(destinations) then 'destinations has deferred-calls, which is reserved. Name another.'
  end);
end $$;
`;

export const checkMetadata = (s: string): string => `
create function ${s}.check_metadata(metadata jsonb, settings ${s}.enqueue_settings) returns void
language plpgsql strict as $$
begin
  if jsonb_typeof(metadata) <> 'object' then perform ${s}.refuse('metadata must be a JSON object of strings.'); end if;
  perform ${s}.refuse(case
    when bool_or(jsonb_typeof(m.value) <> 'string') then 'metadata must hold only strings. Cast its values to text.'
    when bool_or(m.key = '') then 'metadata has an empty name. Give it one.'
    when sum(octet_length(m.key) + octet_length(m.value #>> '{}')) > settings.metadata_bytes
      then 'metadata' || ${tooLarge('metadata_bytes')}
  end) from jsonb_each(metadata) m;
end $$;
`;

/** Checks the payload or bytes, and returns the body to store. */
export const checkedBody = (s: string): string => `
create function ${s}.checked_body(payload jsonb, bytes bytea, content_type text, settings ${s}.enqueue_settings)
returns bytea
language plpgsql as $$
declare
  v_body bytea := coalesce(bytes, convert_to(payload::text, 'UTF8'));
begin
  perform ${s}.refuse(case
    when v_body is null then 'payload is null. Pass payload or bytes; a JSON null is ''null''::jsonb.'
    when payload is not null and bytes is not null then 'payload cannot be given with bytes. Leave one out.'
    when octet_length(content_type) not between 1 and 255 then 'content_type must be from 1 to 255 bytes long.'
    when bytes is null and content_type !~* ${JSON_TYPE} then 'content_type is not JSON, so pass bytes, not payload.'
    when length(v_body) > settings.payload_bytes then 'payload' || ${tooLarge('payload_bytes')}
    when jsonb_path_exists(payload,
      format('strict $.**{%s} ? (@.type() == "object" || @.type() == "array")', settings.payload_depth)::jsonpath)
      then format('payload is over %s levels deep. Flatten it, or raise payload_depth in enqueue_settings.',
        settings.payload_depth)
  end);
  if bytes is not null and content_type ~* ${JSON_TYPE} then
    begin
      perform convert_from(bytes, 'UTF8')::json;
    exception when data_exception then
      perform ${s}.refuse('bytes has a JSON content type, but is not UTF-8 JSON. Mend it or its content type.');
    end;
  end if;
  return v_body;
end $$;
`;
