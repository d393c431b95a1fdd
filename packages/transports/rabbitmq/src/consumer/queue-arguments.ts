import type { ConsumerSettings, QueueType } from './consumer.options.js';

export type QueueArguments = Readonly<Record<string, unknown>>;

// From RabbitMQ 4.0 a quorum queue drops a message after 20 deliveries, and each lost connection counts as one.
// Its -1 for "no limit" is not understood by earlier versions.
const HIGHEST_DELIVERY_LIMIT = 2 ** 31 - 1;

/** The types with which to try declaring the queue, best first. */
export function typesToTry({ queueType, queueArguments }: ConsumerSettings): readonly QueueType[] {
  if (queueType) return [queueType];
  const isOtherType = (queueArguments['x-queue-type'] ?? 'quorum') !== 'quorum';
  // The broker refuses the other arguments that a quorum queue lacks. This one it takes, and treats as drop-head.
  return isOtherType || queueArguments['x-overflow'] === 'reject-publish-dlx' ? ['classic'] : ['quorum', 'classic'];
}

export function sideQueueArguments(type: QueueType): QueueArguments {
  return { 'x-queue-type': type, ...(type === 'quorum' && { 'x-delivery-limit': HIGHEST_DELIVERY_LIMIT }) };
}

/** These must stay the same in every release, because the broker refuses a declaration that differs from the first. */
export function mainQueueArguments(type: QueueType, { queueArguments }: ConsumerSettings): QueueArguments {
  const isBounded = 'x-max-length' in queueArguments || 'x-max-length-bytes' in queueArguments;
  return {
    ...sideQueueArguments(type),
    // By default a full queue drops its oldest message, which the outbox has long counted as delivered.
    ...(isBounded && { 'x-overflow': 'reject-publish' }),
    // Replicas that took deliveries in turn would write one key's messages in any order.
    'x-single-active-consumer': true,
    ...queueArguments,
  };
}
