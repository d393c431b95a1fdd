import type { InboxConfig, InboxOutboxModuleOptions } from 'event-forge';
import { RabbitMQConsumer, RabbitMQPublisher } from 'event-forge/rabbitmq';
import { TypeOrmInboxRepository, TypeOrmOutboxRepository } from 'event-forge/typeorm';
import type { Settings } from '../settings.js';
import { CONTEXT } from './context.js';
import { InProcessPublisher } from './in-process.publisher.js';

/** Retries wait 1, 2, 4… seconds, which is short enough to watch. The last one comes after 17 minutes. */
export const INBOX_RETRIES: InboxConfig = { enableRetry: true, maxRetries: 10, backoffBaseSeconds: 1 };

export function inboxOutboxOptions({ rabbitMQ, leaseSeconds }: Settings): InboxOutboxModuleOptions {
  // The history lets the dashboard show messages that have been delivered.
  const config = { leaseSeconds, retention: { historySeconds: 3600 } };
  return {
    context: CONTEXT,
    outbox: { repository: TypeOrmOutboxRepository, config },
    publisher: rabbitMQ
      ? new RabbitMQPublisher({ url: rabbitMQ.url, exchange: rabbitMQ.exchange, source: 'shop' })
      : InProcessPublisher,
    inbox: {
      repository: TypeOrmInboxRepository,
      config: { ...config, ...INBOX_RETRIES },
      consumers: rabbitMQ ? [new RabbitMQConsumer({ ...rabbitMQ, bindings: ['order.*'] })] : [],
    },
  };
}
