import type { SampleOrders } from './sample-orders.js';
import type { Settings } from './settings.js';

export function banner(url: string, { databaseUrl, rabbitMQ }: Settings, samples?: SampleOrders): string {
  const trouble = samples
    ? `\n  The payment of sample order ${samples.declined} is being retried, and the shipment of order ${samples.invalid} is a dead letter.`
    : '';
  return `
The shop is open at ${url}
  Database: ${databaseUrl ? 'PostgreSQL at DATABASE_URL' : 'embedded PostgreSQL, deleted on exit (or set DATABASE_URL)'}
  Delivery: ${rabbitMQ ? 'RabbitMQ at RABBITMQ_URL' : 'in process (or set RABBITMQ_URL)'}

Place an order. Some payments fail twice, and shipping waits for the retries:
  curl -X POST ${url}/orders -H 'x-customer: ada'
Follow its progress:
  curl ${url}/orders/${samples?.next ?? 1}
Order what is out of stock. The order and its events are rolled back together:
  curl ${url}/orders -d product=anvil
See the outbox and the inbox poll:
  curl ${url}/health
Watch it all in a browser, and pause or resume a box:
  ${url}/event-forge${trouble}

Ctrl-C drains and stops.
`;
}
