import { randomUUID } from 'node:crypto';
import { connect, type Channel } from 'amqplib';

/** Opens a channel to RabbitMQ, on a connection of its own. */
export const openChannel = async (): Promise<Channel> =>
  (await connect(process.env.RABBITMQ_URL ?? '', { noDelay: true })).createChannel();

/** Gives `work` a new name for an exchange and a queue, and deletes them afterwards. */
export async function withExchange<Result>(work: (name: string) => Promise<Result>): Promise<Result> {
  const name = `event-forge-bench-${randomUUID()}`;
  const channel = await openChannel();
  try {
    return await work(name);
  } finally {
    for (const queue of [name, `${name}.unreadable`]) await channel.deleteQueue(queue);
    await channel.deleteExchange(name);
  }
}
