import type { Connection } from '../broker/connection.js';
import { NoStreamError, storeMessage } from '../broker/store-message.js';
import type { ConsumerSettings } from './consumer.options.js';
import type { Delivery } from './delivery.js';

const HEADER_ROOM_BYTES = 512;

/**
 * Copies an unreadable delivery to `unreadableStream`. The copy is wrapped in JSON, so that the server does not act on
 * the original's headers. If that makes it too large for one message, it is split into parts.
 */
export async function keepInSideStream(
  connection: Connection,
  { stream, durable, unreadableStream, declare, streamConfig }: ConsumerSettings,
  { sequence, storedAtMs, subject, headers, data }: Delivery,
  reason: Error,
): Promise<void> {
  if (declare) await connection.declareStream(unreadableStream, { num_replicas: streamConfig?.num_replicas ?? 1 });
  const record = {
    reason: reason.message,
    stream,
    sequence,
    subject,
    headers: headers ? Object.fromEntries(headers) : null,
    bodyBase64: Buffer.from(data).toString('base64'),
  };
  const bytes = Buffer.from(JSON.stringify(record));
  const partBytes = Math.min(connection.maxPayloadBytes, 2 ** 30) - HEADER_ROOM_BYTES;
  const parts = Math.ceil(bytes.length / partBytes);
  for (let part = 1; part <= parts; part++) {
    await storeMessage(connection, {
      subject: `${unreadableStream}.${durable}`,
      identity: [stream, durable, sequence, storedAtMs, record.reason, part],
      headers: { 'Event-Forge-Sequence': String(sequence), 'Event-Forge-Part': `${part}/${parts}` },
      body: bytes.subarray((part - 1) * partBytes, part * partBytes),
    }).catch((error: unknown) => {
      throw error instanceof NoStreamError
        ? new Error(`No stream took the subject ${unreadableStream}.${durable}.`)
        : error;
    });
  }
}
