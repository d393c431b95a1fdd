import { OutboxService } from 'event-forge/core';
import { RabbitMQPublisher } from 'event-forge/rabbitmq';
import { partnerPublisher } from '../workload/partner.js';
import { LIMITED } from '../workload/policies.js';
import { brokerUrl, pool, serve } from './runtime.js';
import { BOX_CONFIG, NETWORK_TIMEOUT_MS } from './settings.js';

const broker = { url: brokerUrl, timeoutMs: NETWORK_TIMEOUT_MS };
const outbox = new OutboxService({
  repository: pool.outbox(),
  publisher: new RabbitMQPublisher(broker),
  destinations: { partner: { publisher: partnerPublisher(new RabbitMQPublisher(broker)), ...LIMITED.partner } },
  config: BOX_CONFIG,
});

await serve(outbox, () => outbox.startPolling());
