import type { ConsumerSettings, QueueType } from './consumer.options.js';

export type QueueArguments = Readonly<Record<string, unknown>>;

// From RabbitMQ 4.0 a quorum queue drops a message after 20 deliveries, and each lost connection counts as one. A very
// high limit is used instead of -1 ("no limit"), which earlier versions do not understand.
const HIGHEST_DELIVERY_LIMIT = 2 ** 31 - 1;

/** The types with which to try declaring the queue, best first. */
export function typesToTry({ queueType, queueArguments }: ConsumerSettings): readonly QueueType[] {
  if (queueType) return [queueType];
  const isOtherType = (queueArguments['x-queue-type'] ?? 'quorum') !== 'quorum';
  // The broker refuses most arguments that quorum queues do not support, and the next type is then tried. But it
  // accepts `reject-publish-dlx` and treats it as `drop-head`, so that case has to be caught here.
  return isOtherType || queueArguments['x-overflow'] === 'reject-publish-dlx' ? ['classic'] : ['quorum', 'classic'];
}

/** The arguments of the side queue (`unreadableQueue`), which the consumed queue has too. */
export function sideQueueArguments(type: QueueType): QueueArguments {
  return { 'x-queue-type': type, ...(type === 'quorum' && { 'x-delivery-limit': HIGHEST_DELIVERY_LIMIT }) };
}

/**
 * The arguments of the consumed queue. They must stay the same in every release, because the broker refuses a
 * declaration that differs from the existing queue.
 */
export function mainQueueArguments(type: QueueType, { queueArguments }: ConsumerSettings): QueueArguments {
  const isBounded = 'x-max-length' in queueArguments || 'x-max-length-bytes' in queueArguments;
  return {
    ...sideQueueArguments(type),
    // By default a full queue drops its oldest message, which the outbox has already counted as delivered.
    ...(isBounded && { 'x-overflow': 'reject-publish' }),
    // If replicas received deliveries in turn, they could write a key's messages out of order.
    'x-single-active-consumer': true,
    ...queueArguments,
  };
}
