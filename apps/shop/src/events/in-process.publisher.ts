import { Injectable } from '@nestjs/common';
import { InboxService, type OutboxMessage, type Publisher } from 'event-forge';

/** Stands in for a broker: hands each message to this app's own inbox. */
@Injectable()
export class InProcessPublisher implements Publisher {
  constructor(private readonly inbox: InboxService) {}

  async publish({ id, eventType, payload, key, metadata }: OutboxMessage): Promise<void> {
    // The id lets the inbox drop a duplicate, and the key keeps an order's events in order.
    await this.inbox.receiveMessage({ messageId: id, source: 'shop', eventType, payload, key, metadata });
  }
}
