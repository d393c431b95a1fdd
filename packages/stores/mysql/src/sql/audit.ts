// The arguments and results of the procedures in `procedures/audit.ts`.
import type { Store } from '../../../../core/src/index.js';
import type { QueryResult } from '../connection/send.js';
import type { Arguments } from './call.js';
import { AMENDMENT, type AuditParameter } from './procedures/audit.js';
import { fieldsOf } from './record.js';

export const encodeAudit = (audit: Store.AuditNote | undefined): Arguments<AuditParameter> => ({
  auditId: audit?.id,
  auditDetails: audit?.details,
  auditKeepMs: audit?.keepMs,
});

export const encodeAmendment = ({ payload, metadata }: Store.StoredAmendment): string =>
  AMENDMENT.encode({ ...payload, hasMetadata: metadata !== undefined, metadata });

export const decodeAuditEntries = ({ rows }: QueryResult): Store.StoredAuditEntry[] =>
  rows.map(([record]) => {
    const [id, at, count, details] = fieldsOf(record);
    return { id: id ?? '', at: Number(at), count: Number(count), details: details ?? '' };
  });
