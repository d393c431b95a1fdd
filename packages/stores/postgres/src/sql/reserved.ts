import type { Statement } from './search.js';

/** The hash is the one that the schema's `reserve` function stores. */
export const reservedStatement = (s: string, box: string, repeatKeys: readonly string[]): Statement => ({
  text: `select coalesce(json_agg(json_build_object('index', n - 1, 'originalId', message_id) order by n), '[]')::text
    from json_array_elements_text($2::json) with ordinality given(key, n)
    join ${s}.repeat_keys on hash = sha256(convert_to(length($1::text) || ':' || $1 || key, 'UTF8'))
    where expires_at > statement_timestamp()`,
  values: [box, JSON.stringify(repeatKeys)],
});
