import { randomUUID } from 'node:crypto';
import {
  encodedPayloadOf,
  type ConsumerContext,
  type InboxMessageInput,
  type OutboxMessage,
} from '../../core/src/index.js';
import { decodePayload } from '../../core/src/internal.js';

export function outboxMessage(fields: Partial<OutboxMessage> = {}): OutboxMessage {
  return {
    id: randomUUID(),
    eventType: 'order.placed',
    payload: { cents: 500 },
    key: null,
    metadata: {},
    priority: 0,
    destination: 'default',
    createdAt: new Date(),
    ...fields,
  };
}

/** The payload as a handler would get it. */
export const payloadOf = (message: InboxMessageInput): unknown => decodePayload(encodedPayloadOf(message));

/** Stands in for an inbox, and records what a consumer does with it. */
export class RecordingInbox implements ConsumerContext {
  readonly batches: (readonly InboxMessageInput[])[] = [];
  readonly messages: InboxMessageInput[] = [];
  readonly lines: string[] = [];
  readonly logger = { log: () => {}, warn: this.record.bind(this), error: this.record.bind(this) };
  /** Runs before each write, to delay or fail it. */
  beforeWrite: () => unknown = () => {};
  refuses: (message: InboxMessageInput) => boolean = () => false;

  get ids(): string[] {
    return this.messages.map(({ messageId }) => messageId);
  }

  async receive(batch: readonly InboxMessageInput[]) {
    this.batches.push(batch);
    await this.beforeWrite();
    return batch.map((message) => {
      if (this.refuses(message)) return { refused: new Error('payload is too large') };
      const duplicate = this.ids.includes(message.messageId);
      if (!duplicate) this.messages.push(message);
      return { duplicate };
    });
  }

  /** Holds every write until the returned function is called. */
  hold(): () => void {
    let release = () => {};
    const released = new Promise<void>((resolve) => (release = resolve));
    this.beforeWrite = () => released;
    return release;
  }

  private record(line: string): void {
    this.lines.push(line);
  }
}
