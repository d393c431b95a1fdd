import { createHash } from 'node:crypto';
import { JetStreamApiError, type PubAck } from '@nats-io/jetstream';
import { errors, headers as createHeaders } from '@nats-io/transport-node';
import { PermanentError, RetryAfterError } from '../../../../core/src/index.js';
import { errorLine } from '../../../../kit/src/internal.js';
import { apiCodeOf, type Connection } from './connection.js';

export interface Envelope {
  readonly subject: string;
  /** What makes it the same message to the stream's deduplication. */
  readonly identity: readonly (string | number)[];
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Uint8Array;
}

/** No stream took the subject. There may be none, or it may be electing a leader. */
export class NoStreamError extends Error {}

/** Over the stream's `max_msg_size`, and over 64 KiB of headers. */
const TOO_LARGE: readonly unknown[] = [10054, 10097];
/** Out of account, memory or disk resources, and JetStream or the stream being offline. */
const SERVER_UNAVAILABLE: readonly unknown[] = [10002, 10008, 10023, 10028, 10047, 10118];
const STORE_FAILED = 10077;
const DUPLICATE_IN_PROCESS = 10158;
const BUSY_WAIT_MS = 1000;

function classifyError(error: unknown, { link }: Connection, subject: string): unknown {
  const code = apiCodeOf(error);
  const why = errorLine(error);
  if (error === link.failure) return error;
  if (code === DUPLICATE_IN_PROCESS || (error instanceof JetStreamApiError && error.status === 429)) {
    return new RetryAfterError(BUSY_WAIT_MS, `NATS is busy: ${why}`);
  }
  if (TOO_LARGE.includes(code) || /max_payload|message to+ large/.test(why)) {
    return new PermanentError(`The message is too large for NATS: ${why}. Raise that limit, and replay the message.`);
  }
  // A limit for each subject is the only failure to store that spares other messages.
  if (SERVER_UNAVAILABLE.includes(code) || (code === STORE_FAILED && !why.includes('per subject'))) {
    return link.unavailable(why);
  }
  const { cause } = error as Error;
  // The driver calls this "jetstream is not enabled".
  if (cause instanceof errors.RequestError && cause.isNoResponders()) return new NoStreamError();
  return new Error(`NATS did not store the message on ${JSON.stringify(subject)}: ${why}`);
}

/** Resolves once a stream has the message, from now or from an earlier send. */
export async function storeMessage(connection: Connection, envelope: Envelope): Promise<PubAck> {
  const { subject, identity, body } = envelope;
  const headers = createHeaders();
  headers.set('Nats-Msg-Id', createHash('sha256').update(JSON.stringify(identity)).digest('base64url'));
  for (const [name, value] of Object.entries(envelope.headers)) headers.append(name, value);
  try {
    const ack = await connection.call(({ streams }) => streams.publish(subject, body, { headers }));
    // The driver takes any JSON for an acknowledgement, and a duplicate with sequence 0 may never be stored.
    if (typeof ack.stream !== 'string' || !(ack.seq > 0)) throw new Error('the reply names no place in a stream.');
    return ack;
  } catch (error) {
    throw classifyError(error, connection, subject);
  }
}
