import type { Consumer, JsMsg } from '@nats-io/jetstream';
import type { ConsumerContext } from '../../../../core/src/index.js';
import {
  Alarm,
  errorLine,
  LinkedSubscription,
  ReconnectingConsumer,
  type DeliveryPort,
  type InboxFeed,
  type SetAside,
} from '../../../../kit/src/internal.js';
import { Connection } from '../broker/connection.js';
import { readConsumerOptions, type ConsumerSettings, type NatsConsumerOptions } from './consumer.options.js';
import { fromConsumer, readDelivery, type Delivery } from './delivery.js';
import { openDurable, readMissedMessages } from './durable.js';
import { keepInSideStream } from './side-stream.js';

/** So many that one pull lasts until it expires. The durable consumer's `max_ack_pending` bounds what is in flight. */
const PULL_MESSAGES = 1_000_000;
/** A replica that falls silent keeps the others waiting until its pull expires. The driver allows none shorter. */
const MIN_PULL_MS = 1000;

/**
 * Reads the durable consumer for as long as one connection lasts. NATS delivers later messages while earlier ones wait
 * to be delivered again, so whenever deliveries were missed, their messages are read from the stream and written
 * first. Another replica may be writing them too; the inbox drops the repeats, so order needs no fence.
 */
class DurableSubscription extends LinkedSubscription<Delivery> {
  private readonly connection: Connection;
  private readonly alarm = new Alarm();
  /** What the feed has, by stream sequence, each with its latest delivery if it has had one. */
  private readonly held = new Map<number, JsMsg | undefined>();
  private consumer: Consumer | undefined;
  private pullMessages = PULL_MESSAGES;
  private pullMs = MIN_PULL_MS;
  /** Every message up to this stream sequence is acknowledged, or went into the feed in order. */
  private pushedUpTo = 0;
  /** The delivery sequence that follows on with nothing missed, if that is known. */
  private expectedDeliverySequence: number | undefined = 1;

  constructor(
    private readonly settings: ConsumerSettings,
    inbox: ConsumerContext,
  ) {
    const connection = new Connection(settings);
    super(connection.link, inbox, settings);
    this.connection = connection;
    this.link.onLoss(this.alarm.ring);
  }

  protected async prepare(): Promise<DeliveryPort<Delivery>> {
    const { connection, settings } = this;
    await connection.open();
    const { config } = await openDurable(connection, settings);
    if (config.max_batch) this.pullMessages = config.max_batch;
    if (!config.max_expires) this.pullMs = Math.max(MIN_PULL_MS, Math.ceil(settings.ackWaitMs / 2));
    this.consumer = await connection.call(({ streams }) => streams.consumers.get(settings.stream, settings.durable));
    return {
      sizeOf: ({ data }) => data.length,
      read: (delivery) => readDelivery(delivery, settings.stream, settings.plainJson),
      acknowledge: (deliveries): void => {
        this.acknowledge(deliveries);
      },
      setAside: async (delivery, reason): Promise<SetAside> => {
        await keepInSideStream(connection, settings, delivery, reason);
        return { what: `Sequence ${delivery.sequence}`, where: settings.unreadableStream };
      },
    };
  }

  protected async pull(feed: InboxFeed<Delivery>): Promise<void> {
    const messages = await this.consumer?.fetch({ max_messages: this.pullMessages, expires: this.pullMs });
    try {
      for await (const message of messages ?? []) {
        if (this.isOver()) return;
        await this.take(message, feed);
      }
    } catch (error) {
      if (!errorLine(error).includes('exceeded maxwaiting')) throw error;
      await this.alarm.sleep(Math.min(1000, this.settings.ackWaitMs / 2));
    }
  }

  /** Sends the last acknowledgements, which dropping the connection would discard. */
  protected leave(): Promise<unknown> {
    return this.connection.call(({ core }) => core.flush());
  }

  private async take(message: JsMsg, feed: InboxFeed<Delivery>): Promise<void> {
    const { seq, redelivered, info } = message;
    if (!redelivered && seq <= this.pushedUpTo) throw new Error('The stream or its consumer has started over.');
    const isConsecutive = info.deliverySequence === this.expectedDeliverySequence;
    if (seq > this.pushedUpTo + 1 && (redelivered || !isConsecutive)) {
      for await (const delivery of readMissedMessages(this.connection, this.settings, this.pushedUpTo, seq)) {
        await this.pushToFeed(delivery, undefined, feed);
      }
    }
    // A redelivery says nothing about how far the first deliveries have got.
    this.expectedDeliverySequence = isConsecutive || !redelivered ? info.deliverySequence + 1 : undefined;
    await this.pushToFeed(fromConsumer(message), message, feed);
  }

  private async pushToFeed(delivery: Delivery, message: JsMsg | undefined, feed: InboxFeed<Delivery>): Promise<void> {
    const { sequence } = delivery;
    // Twice, so that a full gap leaves room for the deliveries behind it.
    const isFull = (): boolean => this.held.size >= 2 * this.settings.prefetch && !this.held.has(sequence);
    while (!message && isFull() && !this.link.failure) await this.alarm.sleep();
    const isNew = !this.held.has(sequence);
    this.held.set(sequence, message);
    this.pushedUpTo = Math.max(this.pushedUpTo, sequence);
    if (isNew) feed.push(delivery);
  }

  /** One that was only read from the stream is acknowledged when it is delivered again, and dropped as a repeat. */
  private acknowledge(deliveries: readonly Delivery[]): void {
    try {
      for (const { sequence } of deliveries) {
        this.held.get(sequence)?.ack();
        this.held.delete(sequence);
      }
    } catch (error) {
      this.link.lose(error);
    }
    this.alarm.ring();
  }
}

/**
 * Feeds an inbox from a durable JetStream consumer, in order, and acknowledges a delivery only once the inbox has
 * committed it.
 *
 * @example new NatsConsumer({ url: 'nats://localhost', stream: 'shop', durable: 'billing', subjects: 'shop.order.>' })
 */
export class NatsConsumer extends ReconnectingConsumer {
  constructor(options: NatsConsumerOptions) {
    const settings = readConsumerOptions(options);
    super({
      label: `NATS stream "${settings.stream}", consumer "${settings.durable}"`,
      timeoutMs: settings.timeoutMs,
      subscribe: (inbox) => new DurableSubscription(settings, inbox),
    });
  }
}
