import { inspect } from 'node:util';
import { afterEach, expect, test } from '@jest/globals';
import { ConfigurationError } from '../../../core/src/index.js';
import { RabbitMQConsumer, RabbitMQPublisher } from './index.js';

const url = 'amqp://user:hunter2@127.0.0.1';
const environment = { ...process.env };

afterEach(() => {
  process.env = { ...environment };
});

test('without a URL, the error says to pass one or set RABBITMQ_URL', () => {
  delete process.env.RABBITMQ_URL;
  expect(() => new RabbitMQPublisher()).toThrow(ConfigurationError);
  expect(() => new RabbitMQPublisher()).toThrow(/RabbitMQPublisher\.url is missing.*set RABBITMQ_URL/);
  process.env.RABBITMQ_URL = url;
  expect(() => new RabbitMQPublisher()).not.toThrow();
});

test.each(['user:hunter2', 'http://user:hunter2@host', 'amqp://user:1/hunter2@host', 'amqp://user:hunter2#@host'])(
  'the URL %s is refused without being shown',
  (wrong) => {
    expect(() => new RabbitMQPublisher({ url: wrong })).toThrow(/^(?!.*hunter2).*percent-encode/);
  },
);

test('printing a publisher or consumer does not print its password', () => {
  const both = [new RabbitMQPublisher({ url }), new RabbitMQConsumer({ url, queue: 'q', bindings: [] })];
  expect(inspect(both, { depth: null }) + JSON.stringify(both)).not.toContain('hunter2');
});

test.each([
  [{ exchnage: 'shop' }, /RabbitMQPublisher\.exchnage is not known/],
  [{ source: 'my shop' }, /source is "my shop", but must be a URI reference/],
  [{ routingKey: 'orders' }, /routingKey .* must be a function/],
])('the publisher options %j are refused', (options, problem) => {
  expect(() => new RabbitMQPublisher({ url, ...(options as object) })).toThrow(problem);
});

test.each([
  [{ queue: undefined }, /RabbitMQConsumer\.queue is undefined/],
  [{ bindings: undefined }, /bindings is undefined, but must be a list/],
  [{ bindings: [{ exchange: 'crm' }] }, /bindings\[0\]\.routingKey/],
  [{ unreadableQueue: 'q' }, /another queue/],
  [{ prefetch: 0 }, /prefetch is 0/],
])('the consumer options %j are refused', (options, problem) => {
  expect(() => new RabbitMQConsumer({ url, queue: 'q', bindings: [], ...(options as object) })).toThrow(problem);
});
