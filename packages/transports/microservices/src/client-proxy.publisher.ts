import { lastValueFrom, Subject, takeUntil } from 'rxjs';
import {
  ConfigurationError,
  DestinationUnavailableError,
  type OutboxMessage,
  type PublishContext,
  type Publisher,
} from '../../../core/src/index.js';
import {
  decodeJson,
  readChosenValue,
  readOptions,
  refuseOversized,
  toStructuredCloudEvent,
  UnansweredTracker,
  withTimeout,
  signalPublish,
} from '../../../kit/src/internal.js';
import { failureOf, failureToConnect } from './failures.js';
import { readPattern, readPublisherOptions, type ClientProxyPublisherOptions } from './publisher.options.js';
import { transportOf, type Transport } from './transports.js';

/**
 * Builds the CloudEvent as an object. Nest sends it as ordinary JSON, so a payload whose numbers that would change is
 * put in as Base64.
 */
function eventOf(message: OutboxMessage, source: string): { event: unknown; bytes: number } {
  const encoded = toStructuredCloudEvent(message, source);
  try {
    const event = decodeJson(encoded);
    return { event, bytes: Buffer.byteLength(JSON.stringify(event)) };
  } catch {
    const opaque = toStructuredCloudEvent(message, source, { opaque: true });
    return { event: decodeJson(opaque), bytes: opaque.length };
  }
}

/**
 * Sends messages as structured CloudEvents through a Nest `ClientProxy`. In `emit` mode, the constructor throws for a
 * client that would get no acknowledgement, unless you set `allowUnacknowledged`.
 *
 * @example new ClientProxyPublisher({ client, mode: 'send', source: 'shop' })
 */
export class ClientProxyPublisher implements Publisher {
  // This uses `#`, not `private`, so that logging the object does not print a password or another secret.
  readonly #settings: ReturnType<typeof readPublisherOptions>;
  readonly #transport: Transport;
  readonly #unanswered = new UnansweredTracker();

  constructor(options: ClientProxyPublisherOptions) {
    this.#settings = readOptions(readPublisherOptions, options, 'ClientProxyPublisher');
    const { client, mode, allowUnacknowledged } = this.#settings;
    this.#transport = transportOf(client);
    const { emitRisk } = this.#transport;
    if (mode === 'emit' && emitRisk !== undefined && !allowUnacknowledged) {
      throw new ConfigurationError(
        `Event Forge: an emit of this ${client.constructor.name} can lose a message: ${emitRisk}. Use mode: 'send' ` +
          'with a @MessagePattern handler, or accept that with allowUnacknowledged: true.',
      );
    }
  }

  async publish(message: OutboxMessage, context?: PublishContext): Promise<void> {
    signalPublish();
    const { client, mode, pattern, source, timeoutMs, maxMessageBytes } = this.#settings;
    const { event, bytes } = eventOf(message, source);
    refuseOversized(bytes, maxMessageBytes);
    const address = readChosenValue(readPattern, pattern?.(message) ?? message.eventType, 'the result of pattern');
    const ended = new Subject<void>();
    let hasEnded = false;
    const deliver = async (): Promise<void> => {
      await client.connect().catch((thrown: unknown) => Promise.reject(failureToConnect(thrown)));
      // Do not send if connecting outlasted the timeout. Another attempt may have sent this message, and later ones of
      // its key.
      if (hasEnded) return;
      context?.signal.throwIfAborted();
      const replies = client[mode]<unknown>(address, this.#transport.wrap(event, message)).pipe(takeUntil(ended));
      // A handler that returns nothing completes without a value.
      await lastValueFrom(replies, { defaultValue: undefined }).catch((error: unknown) =>
        Promise.reject(failureOf(error)),
      );
    };
    try {
      await withTimeout(timeoutMs, deliver(), () => {
        const outage = new DestinationUnavailableError(`The message was not acknowledged within ${timeoutMs} ms.`);
        throw this.#unanswered.failureOf(message.id, outage);
      });
      this.#unanswered.delivered(message.id);
    } finally {
      hasEnded = true;
      // Unsubscribe, so that the client drops a request that is still waiting for its reply.
      ended.next();
    }
  }
}
