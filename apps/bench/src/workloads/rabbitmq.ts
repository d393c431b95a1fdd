import { randomUUID } from 'node:crypto';
import { connect, type ConfirmChannel } from 'amqplib';
import type { Publisher } from 'event-forge';
import { RabbitMQPublisher } from 'event-forge/rabbitmq';
import { payloadOf, settingOf } from '../system.js';
import { eventForge, TUNED } from '../systems/event-forge.js';
import { fill, MESSAGES, Meter, type Run, type Workload } from './workload.js';

const UNCONFIRMED = 2000;

/** The baseline: it uses the same client and sends the same message, with no database behind it. */
function amqplibAlone(channel: ConfirmChannel, queue: string, { seconds }: Run): Promise<number> {
  const meter = new Meter(MESSAGES);
  let sent = 0;
  const send = (): void => {
    if (sent === MESSAGES) return;
    const [messageId, now] = [randomUUID(), new Date()];
    const headers = {
      cloudEvents_specversion: '1.0',
      cloudEvents_id: messageId,
      cloudEvents_source: 'event-forge',
      cloudEvents_type: 'event',
      cloudEvents_time: now.toISOString(),
    };
    const properties = {
      contentType: 'application/json',
      messageId,
      type: 'event',
      timestamp: Math.floor(+now / 1000),
      headers,
    };
    const body = Buffer.from(JSON.stringify(payloadOf(sent++)));
    channel.publish('', queue, body, { ...properties, persistent: true, mandatory: true }, (error: unknown) => {
      if (error) return;
      meter.add();
      send();
    });
  };
  for (let index = 0; index < UNCONFIRMED; index++) send();
  return meter.perSecond(seconds);
}

async function throughOutbox(queue: string, { url, seconds }: Run): Promise<number> {
  const real = new RabbitMQPublisher({ exchange: '', routingKey: () => queue });
  const counting: Publisher = {
    connect: () => real.connect(),
    publish: (message, context) => real.publish(message, context),
    async publishBatch(messages, context) {
      const results = await real.publishBatch(messages, context);
      meter.add(results.filter(({ status }) => status === 'fulfilled').length);
      return results;
    },
  };
  const system = await eventForge(TUNED, counting)(settingOf(url));
  const meter = new Meter(MESSAGES);
  await system.consume(() => undefined);
  return meter.perSecond(seconds);
}

export const rabbitmq: Workload = {
  contenders: ['event-forge', 'amqplib'],
  usesRabbitMQ: true,
  async prepare({ store, contender, url }) {
    if (contender !== 'amqplib') await fill(await store.open(contender, url, false), MESSAGES);
  },
  async run(run) {
    const channel = await (await connect(process.env.RABBITMQ_URL ?? '')).createConfirmChannel();
    const { queue } = await channel.assertQueue(`event-forge-bench-${randomUUID()}`, { durable: true });
    try {
      return {
        perSecond: await (run.contender === 'amqplib' ? amqplibAlone(channel, queue, run) : throughOutbox(queue, run)),
      };
    } finally {
      await channel.deleteQueue(queue);
    }
  },
};
