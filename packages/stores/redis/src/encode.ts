import { createHash } from 'node:crypto';
import {
  partsOf,
  type ClaimRequest,
  type NewMessage,
  type StoreFilter,
  type WriteRequest,
} from '../../../kit/src/internal.js';
import type { Argument } from '../../../kit/src/redis.js';
import { NO_TENANT } from './lua/shared/lanes.js';
import { MAX_WORK } from './lua/shared/prelude.js';

/**
 * Encodes a request for a script. Nulls are left out, because cjson decodes them to a value that Lua treats as true.
 */
export function toJson(value: unknown): string {
  return JSON.stringify(value, (name, item: unknown) => {
    if (typeof item !== 'number' || Number.isFinite(item)) return item ?? undefined;
    // JSON would write NaN and Infinity as null, and a script that met that would fail halfway.
    if (Number.isNaN(item)) throw new TypeError(`${name} is NaN.`);
    return Math.sign(item) * Number.MAX_SAFE_INTEGER;
  });
}

/** ioredis would send any other `Uint8Array` as text. */
export function toBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function encodeFilter(filter: StoreFilter): object {
  return { ...filter, createdFrom: filter.createdFrom?.getTime(), createdUntil: filter.createdUntil?.getTime() };
}

/**
 * A tenant's place in the round of turns: 48 bits of a hash of its name, in digits. Two tenants with the same number
 * would only share a turn.
 */
function turnOf(tenant: string | null | undefined): string | undefined {
  if (typeof tenant !== 'string') return undefined;
  return String(createHash('sha256').update(tenant).digest().readUIntBE(0, 6)).padStart(NO_TENANT.length, '0');
}

export function encodeClaim({ skipTenants, ...request }: ClaimRequest, token: string): object {
  return { ...request, token, skipTurns: skipTenants?.map((tenant) => turnOf(tenant) ?? NO_TENANT) };
}

export function encodeMessages(messages: readonly NewMessage[]): { messages: object[]; values: Argument[] } {
  const values: Argument[] = [];
  const encoded = messages.map((message) => {
    const { id, eventType, source, key, collapseKey, priority, maxRetries, destinations, delayMs, repeatKey } = message;
    const { aggregateType, aggregateId, messageId, idempotencyKey, metadata, contentType, schemaVersion, tenant } =
      message;
    const writtenAt = message.writtenAt?.getTime();
    values.push(
      toJson({
        aggregateType,
        aggregateId,
        messageId,
        idempotencyKey,
        metadata,
        contentType,
        schemaVersion,
        tenant,
        writtenAt,
      }),
      toBuffer(message.body),
    );
    return {
      row: { id, eventType, source, key, collapseKey, priority, maxRetries, turn: turnOf(tenant) },
      destinations,
      delayMs,
      repeatKey,
      scheduledAt: message.scheduledAt?.getTime(),
      createdAt: message.createdAt?.getTime(),
      expiresAt: message.expiresAt?.getTime(),
      expiresInMs: message.expiresInMs,
    };
  });
  return { messages: encoded, values };
}

/**
 * Splits a large write into parts, so that it does not block Redis for long. It does so only if every message has a
 * repeat key and duplicates are skipped, since the caller can then safely send it all again after a failure halfway.
 */
export function splitWrite({ messages, onRepeat }: WriteRequest): (readonly NewMessage[])[] {
  if (onRepeat === 'abort' || messages.some(({ repeatKey }) => repeatKey === null)) return [messages];
  return partsOf(messages, MAX_WORK);
}
