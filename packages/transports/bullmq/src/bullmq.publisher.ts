import { QueueBase } from 'bullmq';
import { guardLogger, LinkedPublisher, type PublishSession } from '../../../kit/src/internal.js';
import { Connection } from '../../../kit/src/redis.js';
import { addJob } from './add-job.js';
import {
  readPublisherOptions,
  type BullMQMessage,
  type BullMQPublisherOptions,
  type PublisherSettings,
} from './publisher.options.js';
import { toJob } from './to-job.js';

function createSession(settings: PublisherSettings): PublishSession<BullMQMessage> {
  const connection = new Connection(settings);
  const { link, client } = connection;
  let queue: QueueBase;
  return {
    link,
    async open(): Promise<void> {
      await connection.open();
      // Early releases of BullMQ 5 take a connection for a worker's unless they are told otherwise.
      const options = { connection: client, prefix: settings.prefix, blockingConnection: false };
      // Not a Queue, which writes its defaults over the queue's metadata, and in early releases cannot be told not to.
      // It borrows the connection and has no timer, so it needs no closing.
      queue = new QueueBase(settings.queue, options);
      queue.on('error', (error) => link.lose(error));
      await connection.call(() => queue.waitUntilReady());
    },
    async send(message, logger): Promise<void> {
      const job = toJob(message, settings);
      if (await addJob(connection, queue, job, settings.duplicatesSeconds * 1000)) return;
      const { jobId } = job.options;
      // A replay looks just like a repeat after a crash, so all that can be done is to say so.
      guardLogger(logger, `BullMQ queue ${JSON.stringify(settings.queue)}`).warn(
        `Dropped message ${JSON.stringify(message.id)} as a duplicate of job ${JSON.stringify(jobId)}. If this was a ` +
          'replay, retry that job in BullMQ, or replay again once it is removed and duplicatesSeconds has passed.',
      );
    },
  };
}

/**
 * Adds a BullMQ job for each message, as an outbox's publisher or from an inbox handler. One is delivered once Redis
 * has the job, not once a worker has run it.
 *
 * @example inbox.registerHandler('video.uploaded', (message, context) => jobs.publish(message, context))
 */
export class BullMQPublisher extends LinkedPublisher<BullMQMessage> {
  constructor(options: BullMQPublisherOptions = {}) {
    const settings = readPublisherOptions(options);
    super(() => createSession(settings));
  }

  /** Closes it after the drain, where it is a Nest provider that no outbox owns. */
  onApplicationShutdown(): Promise<void> {
    return this.close();
  }
}
