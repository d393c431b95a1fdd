import type { Message } from 'amqplib';
import type { ConsumerSettings } from './consumer.options.js';
import type { QueueArguments } from './queue-arguments.js';
import type { Declared } from './topology.js';

/** A message that has been delivered this often gets a warning. It is half of RabbitMQ 4's default delivery limit. */
const MANY_DELIVERIES = 10;
/** Brokers before this major version can confirm a message that a classic queue on a stopped node did not get. */
const NACKS_FROM_VERSION = 4;

function whyClassic({ queueArguments }: ConsumerSettings, declared: Declared | undefined): string {
  const unsupported =
    queueArguments['x-overflow'] === 'reject-publish-dlx'
      ? 'reject-publish-dlx'
      : /invalid arg '([^']+)'/.exec(declared?.refusal?.message ?? '')?.[1];
  return unsupported === undefined ? '' : ` (a quorum queue cannot have ${unsupported})`;
}

function typeWarning(settings: ConsumerSettings, declared: Declared | undefined, version: number): string | undefined {
  const chosen = (settings.declare ? settings.queueArguments['x-queue-type'] : undefined) ?? settings.queueType;
  const type = declared?.arguments['x-queue-type'] ?? chosen;
  if (type === undefined) {
    return (
      "With declare: false the queue's type is not known. In a cluster a classic queue can lose messages with its " +
      'node, and from RabbitMQ 4.0 a quorum queue drops a message after 20 deliveries unless it has a higher ' +
      'delivery limit. Check the queue, and then state its type in queueType.'
    );
  }
  if (type === 'quorum' && declared && !('x-delivery-limit' in declared.arguments)) {
    return (
      'The queue has no delivery limit of its own, so from RabbitMQ 4.0 it drops a message after 20 deliveries. ' +
      'Raise delivery-limit in a policy.'
    );
  }
  if (type !== 'classic') return undefined;
  const start = `This is a classic queue${whyClassic(settings, declared)}, which lives on one node. In a cluster, `;
  if (version < NACKS_FROM_VERSION) {
    return (
      `${start}this version of RabbitMQ can confirm messages while that node is down, and they never reach this ` +
      'queue. Unless the broker is a single node, move to a quorum queue.'
    );
  }
  if (chosen !== undefined) return undefined;
  return (
    `${start}its publishers have to wait while that node is down, and its messages are lost if the node is. ` +
    "Move to a quorum queue, or accept this with queueType: 'classic'."
  );
}

function droppingArguments({ queueArguments }: ConsumerSettings, all: QueueArguments): string[] {
  const overflow = all['x-overflow'];
  const dropsHead = overflow === 'drop-head' || (overflow === 'reject-publish-dlx' && all['x-queue-type'] === 'quorum');
  const deadLettering = ['x-message-ttl', 'x-delivery-limit', ...(dropsHead ? ['x-overflow'] : [])];
  const names = ['x-expires', ...('x-dead-letter-exchange' in all ? [] : deadLettering)];
  return names.filter((name) => name in queueArguments);
}

/** Warnings about the ways in which the broker could lose a message for this queue after confirming it. */
export function queueWarnings(settings: ConsumerSettings, declared: Declared | undefined, version: number): string[] {
  const dropping = declared ? droppingArguments(settings, declared.arguments) : [];
  return [
    typeWarning(settings, declared, version),
    dropping.length > 0
      ? `With ${dropping.join(' and ')} in queueArguments, RabbitMQ can drop messages that an outbox counts as delivered.`
      : undefined,
  ].filter((warning) => warning !== undefined);
}

/**
 * Warns of a message that has been delivered many times. This applies to every quorum queue, because a policy can set a
 * delivery limit that clients cannot see.
 */
export function deliveryWarning({ properties }: Message): string | undefined {
  const count: unknown = properties.headers?.['x-delivery-count'];
  if (typeof count !== 'number' || count < MANY_DELIVERIES) return undefined;
  return (
    `A message has been delivered more than ${MANY_DELIVERIES} times without reaching the inbox. RabbitMQ drops it ` +
    "at the queue's delivery limit, which from 4.0 is 20 unless this consumer declared the queue or a policy sets one."
  );
}
