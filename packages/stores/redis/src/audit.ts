import type { Store } from '../../../core/src/index.js';
import { listOf, type LuaList } from './decode.js';
import { toBuffer } from './encode.js';
import { AMEND, AUDIT_ENTRIES } from './lua/audit.js';
import type { ScriptRunner } from './runner.js';

/** An entry as the scripts store it, with its times as text. */
type SavedEntry = Omit<Store.StoredAuditEntry, 'at'> & { readonly at: string; readonly expiresAt: string };

export async function auditEntries(
  runner: ScriptRunner,
  box: Store.Box,
  before: Store.AuditPosition,
  limit: number,
): Promise<Store.StoredAuditEntry[]> {
  const found: Store.StoredAuditEntry[] = [];
  for (let position = before; found.length < limit;) {
    const request = { ...position, limit: limit - found.length };
    const { answer, now } = await runner.run<LuaList<SavedEntry>>(AUDIT_ENTRIES, box, request);
    const entries = listOf(answer);
    if (entries.length === 0) break;
    for (const { expiresAt, at, ...entry } of entries) {
      position = { at: Number(at), id: entry.id };
      if (Number(expiresAt) > now) found.push({ ...entry, ...position });
    }
  }
  return found;
}

export async function amend(
  runner: ScriptRunner,
  queue: Store.Queue,
  { seq, payload, metadata }: Store.StoredAmendment,
): Promise<boolean> {
  const { body, contentType, schemaVersion } = payload ?? {};
  const request = { seq, hasMetadata: metadata !== undefined, metadata, contentType, schemaVersion };
  return (await runner.run<{ count: number }>(AMEND, queue, request, body ? [toBuffer(body)] : [])).answer.count > 0;
}
