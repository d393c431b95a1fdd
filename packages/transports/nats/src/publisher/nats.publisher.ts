import { JetStreamApiCodes } from '@nats-io/jetstream';
import type { Logger, OutboxMessage } from '../../../../core/src/index.js';
import { guardLogger, LinkedPublisher, type Link, type PublishSession } from '../../../../kit/src/internal.js';
import { apiCodeOf, Connection } from '../broker/connection.js';
import { NoStreamError, storeMessage } from '../broker/store-message.js';
import { readPublisherOptions, type NatsPublisherOptions, type PublisherSettings } from './publisher.options.js';
import { toEnvelope } from './to-envelope.js';

/** Publishes for as long as one connection lasts. */
class Session implements PublishSession {
  private readonly connection: Connection;
  private declaring: Promise<boolean> | undefined;

  constructor(private readonly settings: PublisherSettings) {
    this.connection = new Connection(settings);
  }

  get link(): Link {
    return this.connection.link;
  }

  async open(): Promise<void> {
    await this.connection.open();
    await this.declare();
  }

  async send(message: OutboxMessage, logger: Logger): Promise<void> {
    const envelope = toEnvelope(message, this.settings);
    const ack = await storeMessage(this.connection, envelope).catch(async (error: unknown) => {
      throw error instanceof NoStreamError ? await this.explainNoStream(envelope.subject) : error;
    });
    if (!ack.duplicate) return;
    // A replay cannot be told from a resend after a crash, so the drop can only be logged.
    guardLogger(logger, `NATS stream ${JSON.stringify(ack.stream)}`).warn(
      `Dropped message ${JSON.stringify(message.id)} as a duplicate of its sequence ${ack.seq}. ` +
        "If this was a replay, replay it again once the stream's duplicate window has passed.",
    );
  }

  private async declare(): Promise<boolean> {
    const { declare, stream, streamConfig = {} } = this.settings;
    if (!declare) return false;
    this.declaring ??= this.connection.declareStream(stream, streamConfig).finally(() => (this.declaring = undefined));
    return this.declaring;
  }

  /** Finds out why no stream answered. It is an outage unless no stream has the subject, which uses an attempt. */
  private async explainNoStream(subject: string): Promise<Error> {
    try {
      if (await this.declare()) return this.link.unavailable('its stream was gone, and has been created again.');
      const stream = await this.connection.call(({ manager }) => manager.streams.find(subject));
      return this.link.unavailable(`the stream ${JSON.stringify(stream)} does not answer.`);
    } catch (error) {
      if (apiCodeOf(error) !== JetStreamApiCodes.StreamNotFound)
        return this.link.failure ?? this.link.unavailable(error);
      return new Error(`No NATS stream has the subject ${JSON.stringify(subject)}. Add it to a stream's subjects.`);
    }
  }
}

/**
 * Sends messages to NATS JetStream as CloudEvents. A message counts as delivered once a stream has stored it.
 *
 * @example new NatsPublisher({ url: 'nats://localhost', stream: 'shop', source: 'shop' })
 */
export class NatsPublisher extends LinkedPublisher {
  constructor(options: NatsPublisherOptions = {}) {
    const settings = readPublisherOptions(options);
    super(() => new Session(settings));
  }
}
