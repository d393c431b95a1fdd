// A replica that prints each message it is given, and never finishes the write after its first `commits`.
import { RabbitMQConsumer, RabbitMQPublisher } from '../src/index.js';

const { commits, ...options } = JSON.parse(process.argv[2]!);
const consumer = new RabbitMQConsumer(options);
const publisher = new RabbitMQPublisher({ url: options.url, exchange: options.exchange, timeoutMs: options.timeoutMs });
let writes = 0;

await publisher.connect();
consumer.start({
  logger: console,
  receive: async (messages) => {
    if (writes++ >= commits) await new Promise(() => console.log('stuck'));
    for (const { messageId } of messages) console.log(`stored ${messageId}`);
    return messages.map(() => ({ duplicate: false }));
  },
});
process.once('SIGTERM', () => void Promise.all([consumer.stop(), publisher.close()]));
