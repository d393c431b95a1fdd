import { encodedPayloadOf, type Jsonified, type Metadata } from '../../../core/src/index.js';
import { decodePayload, survivesJsonRoundTrip } from '../../../kit/src/internal.js';
import type { BullMQMessage } from './publisher.options.js';

/**
 * What a worker finds in `job.data`.
 *
 * @example new Worker<BullMQJobData<{ orderId: string }>>('event-forge', (job) => ship(job.data.payload.orderId))
 */
export interface BullMQJobData<Payload = unknown> {
  /** An outbox message's `id`, or an inbox message's `messageId`. */
  readonly messageId: string;
  /** The source of an inbox message. Absent for an outbox message. */
  readonly source?: string;
  /** When the outbox stored the message, or when the inbox received it, in ISO 8601. */
  readonly createdAt: string;
  /** The message's event type. It is also the job's name, unless `jobName` chose another. */
  readonly eventType: string;
  /** The message's key, or null if it has none. */
  readonly key: string | null;
  /** The message's aggregate type, if it has one. */
  readonly aggregateType?: string;
  /** The message's aggregate id, if it has one. */
  readonly aggregateId?: string;
  /** The payload's schema version, if the writer or a codec set one. */
  readonly schemaVersion?: string;
  /** The message's tenant, if it has one. */
  readonly tenant?: string;
  /** The message's priority, unless it is 0. It has no effect on the job's priority in BullMQ. */
  readonly priority?: number;
  /** The message's `expiresAt` in epoch milliseconds, if it has one. BullMQ ignores it, so a worker has to check it. */
  readonly expiresAtMs?: number;
  /** The message's metadata, which may be empty. */
  readonly metadata: Metadata;
  /** The payload's content type: `application/json`, unless a codec or `rawPayload` set another. */
  readonly contentType: string;
  /** The parsed payload. It is `null` if the payload is in `payloadBase64`. */
  readonly payload: Jsonified<Payload>;
  /**
   * The payload's bytes in Base64. Used if it is not JSON, or if parsing would round an integer or change a codec's
   * text.
   */
  readonly payloadBase64?: string;
}

function payloadFields(message: BullMQMessage): Pick<BullMQJobData, 'contentType' | 'payload' | 'payloadBase64'> {
  const { contentType, body } = encodedPayloadOf(message);
  if (survivesJsonRoundTrip({ contentType, body })) {
    const payload = decodePayload({ contentType, body });
    try {
      JSON.stringify(payload);
      return { contentType, payload };
    } catch {
      // It holds a BigInt, which BullMQ cannot carry.
    }
  }
  return { contentType, payload: null, payloadBase64: Buffer.from(body).toString('base64') };
}

export function jobDataOf(message: BullMQMessage): BullMQJobData {
  const { eventType, key, aggregateType, aggregateId, schemaVersion, tenant, priority, metadata } = message;
  const origin =
    'messageId' in message
      ? { messageId: message.messageId, source: message.source, createdAt: message.receivedAt.toISOString() }
      : { messageId: message.id, createdAt: message.createdAt.toISOString() };
  const scheduling = { ...(tenant ? { tenant } : {}), ...(priority ? { priority } : {}) };
  const fields = { eventType, key, aggregateType, aggregateId, schemaVersion, ...scheduling, metadata };
  const expiry = message.expiresAt && { expiresAtMs: message.expiresAt.getTime() };
  return { ...origin, ...expiry, ...fields, ...payloadFields(message) };
}
