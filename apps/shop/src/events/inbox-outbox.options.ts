import type { InboxConfig, InboxOutboxModuleOptions } from 'event-forge';
import { RabbitMQConsumer, RabbitMQPublisher } from 'event-forge/rabbitmq';
import { TypeOrmInboxRepository, TypeOrmOutboxRepository } from 'event-forge/typeorm';
import type { Settings } from '../settings.js';
import { CONTEXT } from './context.js';
import { InProcessPublisher } from './in-process.publisher.js';

/** Retries wait 1, 2, 4… seconds, which is short enough to watch. */
export const INBOX_RETRIES: InboxConfig = { enableRetry: true, maxRetries: 10, backoffBaseSeconds: 1 };

export function inboxOutboxOptions({ rabbitMQ, leaseSeconds }: Settings): InboxOutboxModuleOptions {
  return {
    context: CONTEXT,
    outbox: { repository: TypeOrmOutboxRepository, config: { leaseSeconds } },
    publisher: rabbitMQ
      ? new RabbitMQPublisher({ url: rabbitMQ.url, exchange: rabbitMQ.exchange, source: 'shop' })
      : InProcessPublisher,
    inbox: {
      repository: TypeOrmInboxRepository,
      config: { leaseSeconds, ...INBOX_RETRIES },
      consumers: rabbitMQ ? [new RabbitMQConsumer({ ...rabbitMQ, bindings: ['order.*'] })] : [],
    },
  };
}
