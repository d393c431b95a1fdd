import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('amqplib');

export type { RabbitMQConsumerOptions } from './consumer/consumer.options.js';
export { RabbitMQConsumer } from './consumer/rabbitmq.consumer.js';
export type { RabbitMQPlainDelivery } from './consumer/read-delivery.js';
export type { RabbitMQPublisherOptions } from './publisher/publisher.options.js';
export { RabbitMQPublisher } from './publisher/rabbitmq.publisher.js';
