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
  /** Who sent it, if it comes from an inbox. */
  readonly source?: string;
  /** In ISO 8601: when the outbox stored it, or when the inbox received it. */
  readonly createdAt: string;
  /** Also the job's name, unless `jobName` chose another. */
  readonly eventType: string;
  /** Null if the message has none. */
  readonly key: string | null;
  /** Absent unless it was written with one. */
  readonly aggregateType?: string;
  /** Absent unless it was written with one. */
  readonly aggregateId?: string;
  /** Absent unless its writer or its codec gave one. */
  readonly schemaVersion?: string;
  /** Empty if it has none. */
  readonly metadata: Metadata;
  /** `application/json` unless a codec or `rawPayload` gave another. */
  readonly contentType: string;
  /** `null` if there is a `payloadBase64`. */
  readonly payload: Jsonified<Payload>;
  /** The payload's bytes, if it is not JSON, or if parsing would round an integer or change a codec's text. */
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
  const { eventType, key, aggregateType, aggregateId, schemaVersion, metadata } = message;
  const origin =
    'messageId' in message
      ? { messageId: message.messageId, source: message.source, createdAt: message.receivedAt.toISOString() }
      : { messageId: message.id, createdAt: message.createdAt.toISOString() };
  return { ...origin, eventType, key, aggregateType, aggregateId, schemaVersion, metadata, ...payloadFields(message) };
}
