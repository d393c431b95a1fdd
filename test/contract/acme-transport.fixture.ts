// The transport of docs/transports/your-own.md, with both CloudEvents modes. Like a package of someone else's, it uses
// only Event Forge's public entry points.
import { setTimeout } from 'node:timers/promises';
import { DestinationUnavailableError, PermanentError } from 'event-forge/core';
import type { Consumer, ConsumerContext, InboxMessageInput, OutboxMessage, Publisher } from 'event-forge/core';
import {
  InboxFeed,
  readCloudEvent,
  readStructuredCloudEvent,
  toBinaryCloudEvent,
  toStructuredCloudEvent,
  UnreadableError,
} from 'event-forge/kit';
import type { DeliveryPort, HeaderBinding } from 'event-forge/kit';
import type { AcmeBroker, AcmeDelivery, AcmeMessage, AcmeSubscription } from './acme-broker.fixture.js';

/** How a message travels. The structured mode sends no headers, as if the broker had none. */
export interface Format {
  encode(message: OutboxMessage, source: string): AcmeMessage;
  decode(message: AcmeMessage): InboxMessageInput | undefined;
}

const binding: HeaderBinding = { prefix: 'ce-', percentEncoded: true };

export const binary: Format = {
  encode: (message, source) => toBinaryCloudEvent(message, source, binding),
  decode: ({ headers, body }) => readCloudEvent(Object.entries(headers), body, binding),
};

export const structured: Format = {
  encode: (message, source) => ({ headers: {}, body: toStructuredCloudEvent(message, source) }),
  decode: ({ body }) => readStructuredCloudEvent(body),
};

export class AcmePublisher implements Publisher {
  constructor(
    private readonly client: AcmeBroker,
    private readonly options: { queue: string; source: string; format: Format },
  ) {}

  async publish(message: OutboxMessage): Promise<void> {
    const { queue, source, format } = this.options;
    const event = format.encode(message, source);
    try {
      await this.client.send(queue, event);
    } catch (cause) {
      const { code } = cause as { code?: string };
      if (code === 'UNAVAILABLE') throw new DestinationUnavailableError('Acme cannot be reached.', { cause });
      if (code === 'TOO_LARGE') throw new PermanentError('The message is too large for Acme.', { cause });
      throw cause;
    }
  }
}

export class AcmeConsumer implements Consumer {
  private stopping?: AbortController;
  private running?: Promise<void>;
  private connected = false;

  constructor(
    private readonly client: AcmeBroker,
    private readonly options: { queue: string; reconnectMs: number; format: Format },
  ) {}

  start(inbox: ConsumerContext): void {
    this.stopping = new AbortController();
    this.running = this.keepReceiving(inbox, this.stopping.signal);
  }

  async stop(): Promise<void> {
    this.stopping?.abort();
    await this.running;
  }

  isConnected(): boolean {
    return this.connected;
  }

  private async keepReceiving(inbox: ConsumerContext, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.receive(inbox, signal).catch(async (error: unknown) => {
        if (signal.aborted) return;
        inbox.logger.warn(`Not receiving from Acme; will reconnect: ${String(error)}`);
        await setTimeout(this.options.reconnectMs, undefined, { signal }).catch(() => undefined);
      });
    }
  }

  private async receive(inbox: ConsumerContext, signal: AbortSignal): Promise<void> {
    const subscription = await this.client.subscribe(this.options.queue);
    const feed = new InboxFeed(this.portFor(subscription), inbox);
    this.connected = true;
    try {
      for await (const delivery of subscription.deliveries(signal)) feed.push(delivery);
    } finally {
      this.connected = false;
      await feed.stop();
      subscription.close();
    }
  }

  private portFor(subscription: AcmeSubscription): DeliveryPort<AcmeDelivery> {
    const sideQueue = `${this.options.queue}.unreadable`;
    return {
      sizeOf: ({ body }) => body.length,
      read: (delivery) => {
        const message = this.options.format.decode(delivery);
        if (!message) throw new UnreadableError('It is not a CloudEvent.');
        return message;
      },
      acknowledge: (deliveries) => subscription.ack(deliveries.map(({ id }) => id)),
      setAside: async ({ id, headers, body }) => {
        await this.client.send(sideQueue, { headers, body });
        return { what: `Delivery ${id}`, where: sideQueue };
      },
    };
  }
}
