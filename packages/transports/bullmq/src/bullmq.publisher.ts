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
      // Without `blockingConnection: false`, early releases of BullMQ 5 treat the connection as a worker's.
      const options = { connection: client, prefix: settings.prefix, blockingConnection: false };
      // A `Queue` would overwrite the queue's metadata with its defaults, and early releases cannot turn that off. A
      // `QueueBase` uses our connection and has no timer, so it does not need to be closed.
      queue = new QueueBase(settings.queue, options);
      queue.on('error', (error) => link.lose(error));
      await connection.call(() => queue.waitUntilReady());
    },
    async send(message, logger): Promise<void> {
      const job = toJob(message, settings);
      if (await addJob(connection, queue, job, settings.duplicatesSeconds * 1000)) return;
      const { jobId } = job.options;
      // A replay cannot be told from a resend after a crash, so the drop can only be logged.
      guardLogger(logger, `BullMQ queue ${JSON.stringify(settings.queue)}`).warn(
        `Dropped message ${JSON.stringify(message.id)} as a duplicate of job ${JSON.stringify(jobId)}. If this was a ` +
          'replay, retry that job in BullMQ, or replay again once it is removed and duplicatesSeconds has passed.',
      );
    },
  };
}

/**
 * Adds a BullMQ job for each message. Use it as an outbox's publisher, or call it from an inbox handler. A message
 * counts as delivered once Redis has the job, not once a worker has run it.
 *
 * @example inbox.registerHandler('video.uploaded', (message, context) => jobs.publish(message, context))
 */
export class BullMQPublisher extends LinkedPublisher<BullMQMessage> {
  constructor(options: BullMQPublisherOptions = {}) {
    const settings = readPublisherOptions(options);
    super(() => createSession(settings));
  }

  /** Nest's shutdown hook. It closes the publisher after the drain, for when it is a provider that no outbox owns. */
  onApplicationShutdown(): Promise<void> {
    return this.close();
  }
}
