import type { ConsumerContext } from '../../../../core/src/index.js';
import {
  Link,
  LinkedSubscription,
  ReconnectingConsumer,
  within,
  type DeliveryPort,
  type InboxFeed,
} from '../../../../kit/src/internal.js';
import { findCredentials, Status, statusOf, type ReceivedMessage, type SubscriptionHandle } from '../client.js';
import { readConsumerOptions, type ConsumerSettings, type PubSubConsumerOptions } from './consumer.options.js';
import { readMessage } from './read-message.js';
import { setAside } from './side-topic.js';

const CLOSE_TIMEOUT_MS = 5000;
/** A key's next messages come only after the acknowledgements, which the client would hold back for 100 ms. */
const ACK_DELAY_MS = 10;
const UNORDERED = 'It has no message ordering, so messages of a key can overtake each other. Create it anew with that.';

/** Receives from the subscription until the client gives its stream up, or the service stops answering. */
class StreamingPull extends LinkedSubscription<ReceivedMessage> {
  private readonly handle: SubscriptionHandle;
  private probing: Promise<unknown> | undefined;

  constructor(
    private readonly settings: ConsumerSettings,
    inbox: ConsumerContext,
  ) {
    const { client, subscription, prefetch, timeoutMs } = settings;
    super(new Link('Pub/Sub', timeoutMs), inbox, settings);
    this.handle = client.subscription(subscription, {
      flowControl: { maxMessages: prefetch },
      // The service applies the flow limits to each stream.
      streamingOptions: { maxStreams: 1, timeout: timeoutMs },
      batching: { maxMilliseconds: ACK_DELAY_MS, callOptions: { timeout: Math.min(timeoutMs, CLOSE_TIMEOUT_MS) } },
    });
  }

  protected async prepare(): Promise<DeliveryPort<ReceivedMessage>> {
    const { settings } = this;
    await this.link.call(() => findCredentials(settings.client));
    if ((await this.isOrdered()) === false) this.inbox.logger.warn(UNORDERED);
    return {
      sizeOf: ({ data }) => data.length,
      read: (message) => readMessage(message, settings.subscription, settings.plainJson),
      acknowledge: (messages): void => {
        for (const message of messages) message.ack();
      },
      setAside: (message, reason) => setAside(message, reason, settings),
    };
  }

  /** The client pushes, so one turn lasts as long as the link. */
  protected async pull(feed: InboxFeed<ReceivedMessage>): Promise<void> {
    const { handle, link } = this;
    handle.on('error', (error) => link.lose(error));
    handle.on('close', () => link.lose('the stream was closed.'));
    // The client reopens a broken stream for ever, and this is its only sign. Healthy streams end now and then too.
    handle.on('debug', () => {
      this.probing ??= this.isOrdered()
        .catch((error: unknown) => link.lose(error))
        .finally(() => (this.probing = undefined));
    });
    handle.on('message', (message: ReceivedMessage) => {
      feed.push(message);
    });
    await link.ended;
  }

  /** The client sends its acknowledgements, and hands the other messages back. */
  protected leave(): Promise<unknown> {
    return within(CLOSE_TIMEOUT_MS, this.handle.close(), () => undefined);
  }

  /** Rejects unless the subscription can be reached. A subscriber's role need not allow it to see the answer. */
  private async isOrdered(): Promise<boolean | undefined> {
    try {
      const options = { timeout: this.settings.timeoutMs, retry: null };
      const [metadata] = await this.link.call(() => this.handle.getMetadata(options));
      return metadata.enableMessageOrdering === true;
    } catch (error) {
      const status = statusOf(error);
      if (status === Status.permissionDenied || status === Status.resourceExhausted) return undefined;
      throw error;
    }
  }
}

/**
 * Feeds an inbox from a Pub/Sub subscription, in order, and acknowledges a message only once the inbox has committed it.
 *
 * @example new PubSubConsumer({ client: new PubSub(), subscription: 'billing' })
 */
export class PubSubConsumer extends ReconnectingConsumer {
  constructor(options: PubSubConsumerOptions) {
    const settings = readConsumerOptions(options);
    super({
      label: `Pub/Sub subscription ${JSON.stringify(settings.subscription)}`,
      timeoutMs: settings.timeoutMs,
      subscribe: (inbox) => new StreamingPull(settings, inbox),
    });
  }
}
