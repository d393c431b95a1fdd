import type { Settings } from './settings.js';

export function banner(url: string, { databaseUrl, rabbitMQ }: Settings): string {
  return `
The shop is open at ${url}
  Database: ${databaseUrl ? 'PostgreSQL at DATABASE_URL' : 'embedded PostgreSQL, deleted on exit (or set DATABASE_URL)'}
  Delivery: ${rabbitMQ ? 'RabbitMQ at RABBITMQ_URL' : 'in process (or set RABBITMQ_URL)'}

Place an order. Some payments fail twice, and shipping waits for the retries:
  curl -X POST ${url}/orders -H 'x-customer: ada'
Follow its progress:
  curl ${url}/orders/1
Order what is out of stock. The order and its events are rolled back together:
  curl ${url}/orders -d product=anvil
See the outbox and the inbox poll:
  curl ${url}/health
Watch it all in a browser, and pause or resume a box:
  ${url}/event-forge

Ctrl-C drains and stops.
`;
}
