import type { ConfirmChannel, Message } from 'amqplib';
import { PermanentError } from '../../../../core/src/index.js';
import type { Connection } from './connection.js';
import { addressOf, type Envelope } from './envelope.js';
import { NackError, UnroutableError } from './refusal.js';

interface PendingPublish {
  readonly envelope: Envelope;
  readonly signal: AbortSignal;
  readonly resolve: () => void;
  readonly reject: (reason: unknown) => void;
  returned?: boolean;
}

/** Publishes on one confirm channel without waiting between messages, and reports for each whether a queue took it. */
export class ConfirmedChannel {
  isClosed = false;
  private refusal: Error | undefined;
  private isFull = false;
  private readonly unsent: PendingPublish[] = [];
  private readonly unconfirmed = new Set<PendingPublish>();

  constructor(
    readonly channel: ConfirmChannel,
    private readonly connection: Connection,
  ) {
    channel.on('error', (refusal) => (this.refusal = refusal));
    channel.on('return', (message) => {
      this.markReturned(message);
    });
    channel.on('drain', () => {
      this.isFull = false;
      this.flush();
    });
    // This must run before amqplib's own listener, which reports a closed channel in the same way as a nack.
    channel.prependListener('close', () => {
      this.isClosed = true;
      this.rejectAll();
    });
  }

  /** Resolves once the broker has confirmed the message. It is not sent if `signal` aborts while the buffer is full. */
  publish(envelope: Envelope, signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      this.unsent.push({ envelope, signal, resolve, reject });
      if (this.isClosed || this.connection.link.failure) this.rejectAll();
      else this.flush();
    });
  }

  private flush(): void {
    while (!this.isFull) {
      const pending = this.unsent.shift();
      if (!pending) return;
      if (pending.signal.aborted) pending.reject(pending.signal.reason);
      else this.write(pending);
    }
  }

  private write(pending: PendingPublish): void {
    const { exchange, routingKey, allowUnroutable, body, properties } = pending.envelope;
    const options = { ...properties, persistent: true, mandatory: !allowUnroutable };
    try {
      this.isFull = !this.channel.publish(exchange, routingKey, body, options, (nack: unknown) => {
        this.handleConfirm(pending, nack === null);
      });
      this.unconfirmed.add(pending);
    } catch (cause) {
      // Compare by name, because under Jest `instanceof` fails for errors that Node itself creates.
      const cannotEncode = ['TypeError', 'RangeError'].includes((cause as Error).name);
      const message = `The message for ${addressOf(pending.envelope)} cannot be encoded.`;
      pending.reject(cannotEncode ? new PermanentError(message, { cause }) : this.connection.lose(cause));
    }
  }

  private handleConfirm(pending: PendingPublish, isAcknowledged: boolean): void {
    if (!this.unconfirmed.delete(pending)) return;
    const { envelope, returned, resolve, reject } = pending;
    if (returned) {
      reject(new UnroutableError(envelope));
    } else if (isAcknowledged) resolve();
    else reject(new NackError(envelope));
  }

  /**
   * Marks a message that the broker returned because no queue is bound to it. A return arrives before the confirm, but
   * has no delivery tag, so every unconfirmed message with the same address and id is marked. That may cause a
   * duplicate, but never a loss.
   */
  private markReturned({ fields, properties }: Message): void {
    for (const pending of this.unconfirmed) {
      const { exchange, routingKey, properties: sent } = pending.envelope;
      if (exchange === fields.exchange && routingKey === fields.routingKey && sent.messageId === properties.messageId) {
        pending.returned = true;
      }
    }
  }

  private rejectAll(): void {
    const abandoned = [...this.unconfirmed, ...this.unsent.splice(0)];
    this.unconfirmed.clear();
    // Deferred, because amqplib closes the channels before it says why the connection ended.
    queueMicrotask(() => {
      const reason = this.connection.link.failure ?? this.refusal ?? this.connection.lose('the channel was closed.');
      for (const { reject } of abandoned) reject(reason);
    });
  }
}
