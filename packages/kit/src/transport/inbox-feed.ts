import type { ConsumerContext } from '../../../core/src/inbox/consumer.js';
import type { InboxMessageInput } from '../../../core/src/message/messages.js';
import { Loop } from '../../../core/src/support/loop.js';
import { UnreadableError } from './unreadable.js';
import { warnOfFailures } from './warn-of-failures.js';

/** For the log. */
export interface SetAside {
  /** Starts a sentence, as in "Entry 7". */
  readonly what: string;
  /** The name of the side queue, stream or topic. */
  readonly where: string;
}

/** What a broker's consumer knows about its deliveries. */
export interface DeliveryPort<Delivery> {
  sizeOf(delivery: Delivery): number;
  /** Throws if the delivery can never become a message. */
  read(delivery: Delivery): InboxMessageInput;
  /** Acknowledges these and no others: an earlier delivery may still be waiting to be set aside. */
  acknowledge(deliveries: readonly Delivery[]): unknown;
  /** Resolves, once the delivery is stored durably where an operator will find it, to which one went where. */
  setAside(delivery: Delivery, reason: Error): Promise<SetAside>;
}

export interface FeedLimits {
  readonly batchSize: number;
  /** A larger delivery is a batch of its own. */
  readonly batchBytes: number;
}

interface Readable<Delivery> {
  readonly delivery: Delivery;
  readonly message: InboxMessageInput;
}

/**
 * Writes the deliveries of one subscription to the inbox in the order they came, one batch at a time. It holds whatever
 * is pushed, so the broker's limit on unacknowledged deliveries is what bounds its memory.
 */
export class InboxFeed<Delivery> {
  private readonly waiting: Readable<Delivery>[] = [];
  private readonly rejects: { readonly delivery: Delivery; readonly reason: Error }[] = [];
  private readonly writer: Loop;
  // A loop of its own, so that good messages keep flowing while the broker takes no copies.
  private readonly keeper: Loop;

  constructor(
    private readonly port: DeliveryPort<Delivery>,
    private readonly inbox: ConsumerContext,
    private readonly limits: FeedLimits,
  ) {
    this.writer = this.startLoop(() => this.writeBatch(), 'The inbox did not take a batch');
    this.keeper = this.startLoop(() => this.keepReject(), 'A delivery could not be set aside');
  }

  push(delivery: Delivery): void {
    if (!this.writer.running) return;
    try {
      this.waiting.push({ delivery, message: this.port.read(delivery) });
      this.writer.wake();
    } catch (cause) {
      this.reject(
        delivery,
        cause instanceof UnreadableError ? cause : new UnreadableError('Reading failed.', { cause }),
      );
    }
  }

  /** Resolves once the write in progress has ended. The rest is left unacknowledged, for the broker to send again. */
  async stop(): Promise<void> {
    await Promise.all([this.writer.stop(), this.keeper.stop()]);
  }

  private startLoop(step: () => Promise<number>, trouble: string): Loop {
    const onError = warnOfFailures(this.inbox.logger, `${trouble}; it stays unacknowledged and is tried again`);
    const loop = new Loop({ step, onError });
    loop.start();
    return loop;
  }

  /** A failed batch stays at the head. Handing it back to the broker could put it behind later messages. */
  private async writeBatch(): Promise<number> {
    const batch = this.nextBatch();
    if (batch.length === 0) return Infinity;
    const results = await this.inbox.receive(batch.map(({ message }) => message));
    const stored: Delivery[] = [];
    if (results.length !== batch.length) throw new Error(`It gave ${results.length} results for ${batch.length}.`);
    this.waiting.splice(0, batch.length);
    for (const [index, { delivery }] of batch.entries()) {
      const result = results[index];
      if (result && 'refused' in result) this.reject(delivery, result.refused);
      else stored.push(delivery);
    }
    if (stored.length > 0) await this.port.acknowledge(stored);
    return 0;
  }

  private nextBatch(): Readable<Delivery>[] {
    const batch: Readable<Delivery>[] = [];
    let bytes = 0;
    for (const entry of this.waiting) {
      bytes += this.port.sizeOf(entry.delivery);
      if (batch.length === this.limits.batchSize || (batch.length > 0 && bytes > this.limits.batchBytes)) break;
      batch.push(entry);
    }
    return batch;
  }

  private reject(delivery: Delivery, reason: Error): void {
    this.rejects.push({ delivery, reason });
    this.keeper.wake();
  }

  private async keepReject(): Promise<number> {
    const [next] = this.rejects;
    if (!next) return Infinity;
    const { what, where } = await this.port.setAside(next.delivery, next.reason);
    this.inbox.logger.error(`${what} was set aside in ${JSON.stringify(where)}: ${next.reason.message}`);
    this.rejects.shift();
    await this.port.acknowledge([next.delivery]);
    return 0;
  }
}
