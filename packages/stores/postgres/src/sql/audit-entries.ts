import type { Store } from '../../../../core/src/index.js';
import type { Statement } from './statements.js';

/** Selects a page of the audit log, as JSON. */
export const auditEntries = (s: string, box: string, before: Store.AuditPosition, limit: number): Statement => ({
  text: `select coalesce(json_agg(page order by page.at desc, page.id desc), '[]')::text from (
    select a.id, a.at_ms as at, a.count, a.details from ${s}.audit a
    where a.box = $1 and (a.at_ms, a.id) < ($2::bigint, $3::text) and a.expires_at > statement_timestamp()
    order by a.at_ms desc, a.id desc limit $4) page`,
  values: [box, before.at, before.id, limit],
});
