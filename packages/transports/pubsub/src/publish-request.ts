import { findCredentials, type OutgoingMessage, type PubSubClient } from './client.js';
import { sortError } from './sort-error.js';

/** The client's own cap on a batch. */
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
    // A handle pauses an ordering key after an error. A new one costs no connection, and starts with none paused.
    const handle = client.topic(topic, {
      messageOrdering: true,
      batching: { maxMessages: messages.length, maxBytes: REQUEST_BYTES, maxMilliseconds: 0 },
      // By default the client would retry for ten minutes, long after the lease has passed to another replica.
      gaxOpts: { timeout: timeoutMs, retry: null },
    });
    await Promise.all(messages.map((message) => handle.publishMessage(message)));
  } catch (error) {
    throw sortError(error, topic);
  }
}
