import { randomUUID } from 'node:crypto';
import { afterEach, beforeEach } from '@jest/globals';
import { connect, type ConfirmChannel, type Message, type Options } from 'amqplib';
import {
  rabbitMQUrl,
  startFaultProxy,
  until,
  withLargeFrames,
  type FaultProxy,
} from '../../../../libs/test-support/src/index.js';
import type { BatchResult } from '../../../core/src/index.js';
import { RecordingInbox } from '../../../kit/test/transport.fixture.js';
import {
  RabbitMQConsumer,
  RabbitMQPublisher,
  type RabbitMQConsumerOptions,
  type RabbitMQPublisherOptions,
} from '../src/index.js';

export const range = (length: number): number[] => Array.from({ length }, (_, index) => index);

/** The failures of a batch, by position. */
export function failuresOf(outcomes: NonNullable<BatchResult>): Map<number, Error> {
  return new Map(outcomes.flatMap((it, index) => (it.status === 'rejected' ? [[index, it.reason as Error]] : [])));
}

/** Gives each test an exchange and a queue name of its own, and removes whatever it made. */
export class Sandbox {
  exchange = '';
  queue = '';
  private cleanups: (() => unknown)[] = [];

  constructor(private readonly url: () => string = rabbitMQUrl) {
    beforeEach(() => {
      this.exchange = this.queue = `event-forge-test-${randomUUID()}`;
    });
    afterEach(async () => {
      for (const cleanup of this.cleanups.splice(0).reverse()) await cleanup();
      await this.plain(async (channel) => {
        for (const queue of [this.queue, this.unreadableQueue]) await channel.deleteQueue(queue);
        for (const exchange of [this.exchange, this.otherExchange]) await channel.deleteExchange(exchange);
      });
    });
  }

  get unreadableQueue(): string {
    return `${this.queue}.unreadable`;
  }

  get otherExchange(): string {
    return `${this.exchange}.other`;
  }

  defer(cleanup: () => unknown): void {
    this.cleanups.push(cleanup);
  }

  /** Works on the broker with a plain client. */
  async plain<Result>(work: (channel: ConfirmChannel) => Promise<Result>): Promise<Result> {
    const connection = (await connect(withLargeFrames(this.url()), { noDelay: true })).on('error', () => {});
    try {
      const channel = (await connection.createConfirmChannel()).on('error', () => {});
      const result = await work(channel);
      await channel.close();
      return result;
    } finally {
      await connection.close();
    }
  }

  bind(routingKey = '#', options?: Options.AssertQueue): Promise<void> {
    return this.plain(async (channel) => {
      await channel.assertExchange(this.exchange, 'topic');
      await channel.assertQueue(this.queue, options);
      await channel.bindQueue(this.queue, this.exchange, routingKey);
    });
  }

  send(body: string | Buffer, options: Options.Publish = {}): Promise<void> {
    return this.plain(async (channel) => {
      channel.publish(this.exchange, 'legacy.event', Buffer.from(body), options);
      await channel.waitForConfirms();
    });
  }

  /** Empties a queue, by consuming it: a quorum queue with a single active consumer refuses `get`. */
  take(queue = this.queue): Promise<Message[]> {
    return this.plain(async (channel) => {
      const taken: Message[] = [];
      const { messageCount } = await channel.checkQueue(queue);
      if (messageCount === 0) return taken;
      // The prefetch leaves what arrives meanwhile in the queue.
      await channel.prefetch(messageCount);
      const { consumerTag } = await channel.consume(queue, (delivery) => taken.push(delivery!));
      await until(() => taken.length === messageCount);
      await channel.cancel(consumerTag);
      channel.ackAll();
      return taken;
    });
  }

  async takeIds(): Promise<string[]> {
    return (await this.take()).map(({ properties }) => properties.messageId);
  }

  async depth(queue = this.queue): Promise<number> {
    return (await this.plain((channel) => channel.checkQueue(queue))).messageCount;
  }

  async proxy(): Promise<FaultProxy> {
    const proxy = await startFaultProxy(this.url());
    this.defer(() => proxy.close());
    return proxy;
  }

  publisher(options: RabbitMQPublisherOptions = {}): RabbitMQPublisher {
    const publisher = new RabbitMQPublisher({ url: this.url(), exchange: this.exchange, ...options });
    this.defer(() => publisher.close());
    return publisher;
  }

  consumer(options: Partial<RabbitMQConsumerOptions> = {}): RabbitMQConsumer {
    const { exchange, queue } = this;
    const consumer = new RabbitMQConsumer({ url: this.url(), exchange, queue, bindings: ['#'], ...options });
    this.defer(() => consumer.stop());
    return consumer;
  }

  start(options: Partial<RabbitMQConsumerOptions> = {}, inbox = new RecordingInbox()) {
    const consumer = this.consumer(options);
    consumer.start(inbox);
    return { consumer, inbox };
  }
}
