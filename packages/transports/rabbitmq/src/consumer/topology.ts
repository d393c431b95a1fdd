import type { Channel } from 'amqplib';
import { withTimeout } from '../../../../kit/src/internal.js';
import type { Connection } from '../broker/connection.js';
import { isQueueDown, NOT_FOUND, PRECONDITION_FAILED, refusalCodeOf } from '../broker/refusal.js';
import type { ConsumerSettings, QueueType } from './consumer.options.js';
import { mainQueueArguments, sideQueueArguments, typesToTry, type QueueArguments } from './queue-arguments.js';

/** The declaration that the broker accepted. */
export interface Declared {
  readonly type: QueueType;
  readonly arguments: QueueArguments;
  /** The broker's answer to the declaration that was tried first, if it refused that one. */
  readonly refusal: Error | undefined;
}

const isAboutType = ({ message }: Error): boolean => message.includes("'x-queue-type'");

/** Declares a consumer's queues, exchanges and bindings. */
export class Topology {
  // The side queue gets the main queue's type, so that a replica which asks for that type finds it on both queues.
  private sideQueueType: QueueType;

  constructor(
    private readonly connection: Connection,
    private readonly settings: ConsumerSettings,
  ) {
    this.sideQueueType = settings.queueType ?? 'classic';
  }

  /**
   * Declares everything, and resolves to the queue's declaration. With `declare: false` it only checks the side queue,
   * and resolves to undefined.
   */
  async prepare(): Promise<Declared | undefined> {
    const { settings } = this;
    let declared: Declared | undefined;
    try {
      if (settings.declare) {
        const argumentsFor = (type: QueueType): QueueArguments => mainQueueArguments(type, settings);
        declared = await this.declareQueue(settings.queue, typesToTry(settings), argumentsFor);
        this.sideQueueType = declared.type;
      }
    } catch (error) {
      // Declare the side queue anyway. The user may respond to the refusal with `declare: false`, which needs it to
      // exist.
      if (refusalCodeOf(error) === PRECONDITION_FAILED) await this.prepareSideQueue();
      throw error;
    }
    await this.prepareSideQueue();
    if (settings.declare) await this.bind();
    return declared;
  }

  /**
   * Declares or checks the side queue. If its node is down, the consumer still starts: unreadable deliveries then wait
   * for the queue, with a warning.
   */
  async prepareSideQueue(): Promise<void> {
    const { declare, unreadableQueue, timeoutMs } = this.settings;
    const types = [this.sideQueueType, this.sideQueueType === 'quorum' ? 'classic' : 'quorum'] as const;
    const preparing = declare
      ? this.declareQueue(unreadableQueue, types, sideQueueArguments)
      : this.request((channel) => channel.checkQueue(unreadableQueue));
    try {
      // RabbitMQ 4 takes a long time to answer a request about a queue whose node is down.
      await withTimeout<unknown, undefined>(timeoutMs / 2, preparing, () => undefined);
    } catch (error) {
      if (!isQueueDown(error)) throw error;
    }
  }

  /**
   * Declares a queue with each type in turn, because AMQP cannot ask for a queue's type. A missing queue gets the first
   * type that supports its arguments. An existing queue accepts only its own type.
   */
  private async declareQueue(
    name: string,
    types: readonly QueueType[],
    argumentsFor: (type: QueueType) => QueueArguments,
  ): Promise<Declared> {
    const refusals: Error[] = [];
    for (const type of types) {
      const options = { durable: true, arguments: argumentsFor(type) };
      try {
        await this.request((channel) => channel.assertQueue(name, options));
        return { type, arguments: options.arguments, refusal: refusals[0] };
      } catch (error) {
        if (refusalCodeOf(error) !== PRECONDITION_FAILED) throw error;
        refusals.push(error as Error);
      }
    }
    // Prefer a refusal that is not about the type. The type was only a guess, and would hide the real difference.
    throw refusals.reduce((first, next) => (isAboutType(first) && !isAboutType(next) ? next : first));
  }

  private async bind(): Promise<void> {
    const { queue, bindings } = this.settings;
    for (const exchange of new Set(bindings.map((binding) => binding.exchange))) await this.declareExchange(exchange);
    await this.request(async (channel) => {
      for (const { exchange, routingKey } of bindings) await channel.bindQueue(queue, exchange, routingKey);
    });
  }

  /** Declares an exchange if it is missing. An existing one is left as it is, whatever its type. */
  private async declareExchange(exchange: string): Promise<void> {
    try {
      await this.request((channel) => channel.checkExchange(exchange));
    } catch (error) {
      if (refusalCodeOf(error) !== NOT_FOUND) throw error;
      await this.request((channel) => channel.assertExchange(exchange, 'topic', { durable: true }));
    }
  }

  /** Each request has its own channel, because the broker closes the channel on which it refuses one. */
  private async request(ask: (channel: Channel) => Promise<unknown>): Promise<void> {
    const channel = await this.connection.openChannel();
    await ask(channel);
    await channel.close();
  }
}
