import { DestinationUnavailableError, PermanentError, RetryAfterError } from '../../../core/src/index.js';
import { findCredentials, Status, statusOf, type OutgoingMessage, type PubSubClient } from './client.js';

/** The client's own limit on the size of a batch. */
export const REQUEST_BYTES = 9 * 2 ** 20;

/** Publishes messages of one ordering key, or of none, in a single request. */
export async function publishRequest(
  client: PubSubClient,
  topic: string,
  messages: readonly OutgoingMessage[],
  { timeoutMs, signal }: { readonly timeoutMs: number; readonly signal?: AbortSignal },
): Promise<void> {
  try {
    await findCredentials(client);
    signal?.throwIfAborted();
    // Use a new topic handle each time. A handle pauses an ordering key after an error, and a new one has none paused
    // and needs no new connection.
    const handle = client.topic(topic, {
      messageOrdering: true,
      batching: { maxMessages: messages.length, maxBytes: REQUEST_BYTES, maxMilliseconds: 0 },
      // By default the client would retry for ten minutes, long after the lease has passed to another replica.
      gaxOpts: { timeout: timeoutMs, retry: null },
    });
    await Promise.all(messages.map((message) => handle.publishMessage(message)));
  } catch (error) {
    throw classifyError(error, topic);
  }
}

/** Decides whether a failed publish is permanent, uses an attempt, has to wait for a quota, or is an outage. */
function classifyError(cause: unknown, topic: string): Error {
  const refusal = `Pub/Sub topic ${topic} refused it.`;
  switch (statusOf(cause)) {
    case Status.invalidArgument:
      return new PermanentError(refusal, { cause });
    case Status.notFound:
    case Status.permissionDenied:
    case Status.failedPrecondition:
      return new Error(refusal, { cause });
    case Status.resourceExhausted:
      return new RetryAfterError(Math.round(1000 + Math.random() * 2000), 'A Pub/Sub quota is used up.', { cause });
    default:
      return new DestinationUnavailableError(`Pub/Sub is unavailable for topic ${topic}.`, { cause });
  }
}
