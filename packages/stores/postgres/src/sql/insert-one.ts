import type { WriteRequest } from '../../../../kit/src/internal.js';
import { dueState } from './lane-fragments.js';

/**
 * A plain INSERT for the most common write: one message that is due now, with no key to reserve or lock. The server
 * spends a third as long on it as on a call of `write`. Later schemas must keep this statement working.
 */
export const insertOne = (s: string): string => `
  insert into ${s}.messages (box, destination, key, id, event_type, aggregate_type, aggregate_id, idempotency_key,
    metadata, schema_version, content_type, body, tenant, key_hash, state, priority, rank, created_at, due_at)
  values ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13::text, ${s}.hash_key($1, $2, $3),
    ${dueState('$1', '$13::text')}, 0, 0, date_trunc('milliseconds', clock_timestamp()), clock_timestamp())`;

/** The parameters for `insertOne`, or undefined if the request needs the `write` function. */
export function insertOneValues(box: string, { messages, lockKeys }: WriteRequest): unknown[] | undefined {
  const [m] = messages;
  if (!m || messages.length > 1 || m.destinations.length !== 1 || m.priority !== 0 || lockKeys) return undefined;
  const unusual = m.repeatKey ?? m.scheduledAt ?? m.delayMs ?? m.createdAt ?? m.collapseKey ?? m.maxRetries;
  if ((unusual ?? m.source ?? m.messageId ?? m.expiresAt ?? m.expiresInMs ?? m.writtenAt ?? null) !== null)
    return undefined;
  return [
    box,
    m.destinations[0],
    m.key,
    m.id,
    m.eventType,
    m.aggregateType,
    m.aggregateId,
    m.idempotencyKey,
    m.metadata,
    m.schemaVersion,
    m.contentType,
    m.body,
    m.tenant ?? null,
  ];
}
