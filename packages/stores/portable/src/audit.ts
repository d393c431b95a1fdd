// The audit log. Each entry is a record with an expiry, so the sweep of repeat keys deletes it too. No index has the
// entries in order, so they are grouped by period, and a page reads only the periods that it needs.
import type { Store } from '../../../core/src/index.js';
import { GROUPS, readGroups, readRecords, refOf, toRecord, valueOf } from './records.js';
import type { Reader, Step } from './storage.js';

const PERIOD_MS = 6 * 3_600_000;
const periodOf = (at: number): number => Math.floor(at / PERIOD_MS);

export async function saveAuditEntry(step: Step, { box, audit }: Store.AuditedBox, count: number): Promise<void> {
  if (!audit) return;
  const { id, details, keepMs } = audit;
  const ref = refOf(box, 'audit', id);
  const [saved] = await readRecords(step, [ref]);
  const old = saved ? (valueOf(saved) as Store.StoredAuditEntry) : { id, details, at: await step.now(), count: 0 };
  const record = toRecord(box, ref, GROUPS.audit + String(periodOf(old.at)), { ...old, count: old.count + count });
  await step.save([{ ...record, expiresAt: old.at + keepMs }]);
}

/** Adds what a step has changed to the box's entry, if it has one. Resolves to `changed`. */
export async function recordChange(step: Step, box: Store.AuditedBox, changed: number): Promise<number> {
  if (changed > 0) await saveAuditEntry(step, box, changed);
  return changed;
}

const inOrder = (a: Store.AuditPosition, b: Store.AuditPosition): number =>
  a.at - b.at || Number(a.id > b.id) - Number(a.id < b.id);

export async function auditEntries(
  reader: Reader,
  { box }: Store.Box,
  before: Store.AuditPosition,
  limit: number,
): Promise<Store.StoredAuditEntry[]> {
  const now = await reader.now();
  const periods = (await reader.selectEach({ table: 'records', index: 'byGroup', prefix: [box], limit: 1 }))
    .flatMap(({ group }) => (group?.startsWith(GROUPS.audit) ? Number(group.slice(GROUPS.audit.length)) : []))
    .filter((period) => period <= periodOf(before.at))
    .sort((a, b) => b - a);
  let found: Store.StoredAuditEntry[] = [];
  for (const period of periods) {
    const entries = (await readGroups(reader, box, [GROUPS.audit + String(period)]))
      .filter(({ expiresAt }) => (expiresAt ?? 0) > now)
      .map((record) => valueOf(record) as Store.StoredAuditEntry)
      .filter((entry) => inOrder(entry, before) < 0);
    found = found.concat(entries.sort((a, b) => inOrder(b, a)));
    if (found.length >= limit) break;
  }
  return found.slice(0, limit);
}
