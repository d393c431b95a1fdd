import { refuse, type Reader } from '../config/readers.js';
import { TransactionRequiredError } from '../errors.js';
import { checkAll, type PendingCheck } from '../message/check-payload.js';
import type { Codecs } from '../message/codecs.js';
import type { CreatedMessage, Message, OutboxMessageInput } from '../message/messages.js';
import type { NewMessage } from '../message/records.js';
import { commonView } from '../message/views.js';
import { refuseUnstartedWork } from '../support/run-to-end.js';
import { beforeRerun, trackReruns } from '../writing/reruns.js';
import { mixedOnDuplicateError, type OutboxWrite } from './read-input.js';

/** A message that has been added to a collector. It is a copy, so changing it does not affect what is stored. */
export interface CollectedMessage extends Message {
  /** The destinations that it was routed to when it was added. */
  readonly destinations: readonly string[];
  /** The idempotency key, if it was added with one or `config.idempotencyKey` made one. */
  readonly idempotencyKey?: string;
  /** The message's delay, if it has one. The delay starts when the message is stored. */
  readonly delayMs?: number;
  /** The message's `expiresInMs`, if it has one. That too starts when the message is stored. */
  readonly expiresInMs?: number;
}

/** Holds messages in memory until its `collect` call ends. After that, every method except `list` throws. */
export interface MessageCollector<Events = unknown> {
  /** Checks, routes and encodes a message now, and returns its id. It runs no SQL. */
  add(input: OutboxMessageInput<Events>): string;
  /** Returns the messages that have been added and not yet dropped or written, in order. */
  list(): CollectedMessage[];
  /** Removes the messages with this id, or those for which the function returns true. Returns their number. */
  drop(which: string | ((message: CollectedMessage) => boolean)): number;
  /**
   * Writes the collected messages now, in one write, instead of at the end of `collect`. If that fails, the collector
   * keeps them.
   */
  write(transaction?: unknown): Promise<CreatedMessage[]>;
}

/** What a collection needs of its outbox. */
export interface CollectionParts {
  readonly codecs: Codecs;
  readonly read: Reader<OutboxWrite>;
  check(message: NewMessage): PendingCheck;
  ambientTransaction(): unknown;
  store(writes: readonly OutboxWrite[], transaction: unknown, pendingCheck: PendingCheck): Promise<CreatedMessage[]>;
}

interface Entry extends OutboxWrite {
  /** The pending result of an asynchronous schema. `add` is synchronous, so the write waits for it instead. */
  readonly pendingCheck: PendingCheck;
  /** How many messages were added before this one. */
  readonly position: number;
  /** Set if it was added by a run of a transaction's callback that has since been run again. */
  withdrawn?: boolean;
}

/** The messages of one `collect` call. */
export class Collection implements MessageCollector {
  private entries: Entry[] = [];
  private readonly writing = new Set<Promise<unknown>>();
  private added = 0;
  private ended = false;

  constructor(
    private readonly parts: CollectionParts,
    private readonly transaction: unknown,
  ) {}

  /** Runs `work` and, if it resolves, writes the remaining messages. Even on failure, it waits for running writes. */
  async run<Result>(work: () => Result): Promise<Awaited<Result>> {
    try {
      const result = refuseUnstartedWork(await trackReruns(work), 'collect');
      this.ended = true;
      await Promise.all(this.writing);
      await this.writeCollected(this.transaction);
      return result;
    } finally {
      this.ended = true;
      await Promise.allSettled(this.writing);
      this.entries = [];
    }
  }

  add(input: unknown): string {
    this.refuseIfEnded();
    const write = this.parts.read(input, '');
    const keyed = write.message.repeatKey !== null && this.entries.find(({ message }) => message.repeatKey !== null);
    if (keyed && keyed.onDuplicate !== write.onDuplicate) throw mixedOnDuplicateError();
    const pendingCheck = this.parts.check(write.message);
    pendingCheck?.catch(() => undefined);
    const entry: Entry = { ...write, pendingCheck, position: this.added++ };
    this.entries.push(entry);
    beforeRerun(() => {
      entry.withdrawn = true;
      // Steps are undone in reverse order, so the entry is usually the last.
      const index = this.entries.lastIndexOf(entry);
      if (index >= 0) this.entries.splice(index, 1);
    });
    return write.message.id;
  }

  list(): CollectedMessage[] {
    return this.entries.map(({ message }) => this.view(message));
  }

  drop(which: unknown): number {
    this.refuseIfEnded();
    if (typeof which !== 'string' && typeof which !== 'function') refuse('The argument', which, 'an id or a function');
    const selector = which as string | ((message: CollectedMessage) => boolean);
    const dropped = new Set(
      this.entries.filter(({ message }) =>
        typeof selector === 'string' ? message.id === selector : selector(this.view(message)),
      ),
    );
    this.entries = this.entries.filter((entry) => !dropped.has(entry));
    beforeRerun(() => this.putBack([...dropped]));
    return dropped.size;
  }

  async write(transaction: unknown = this.transaction): Promise<CreatedMessage[]> {
    this.refuseIfEnded();
    const written = this.writeCollected(transaction).finally(() => this.writing.delete(written));
    this.writing.add(written);
    return written;
  }

  private async writeCollected(transaction: unknown): Promise<CreatedMessage[]> {
    const entries = this.entries.splice(0);
    if (entries.length === 0) return [];
    try {
      beforeRerun(() => this.putBack(entries), transaction ?? this.parts.ambientTransaction() ?? null);
      return await this.parts.store(
        entries,
        transaction,
        checkAll(entries, ({ pendingCheck }) => pendingCheck),
      );
    } catch (error) {
      this.putBack(entries);
      throw error;
    }
  }

  private putBack(entries: readonly Entry[]): void {
    const kept = entries.filter(({ withdrawn }) => !withdrawn);
    this.entries = [...new Set([...kept, ...this.entries])].sort((a, b) => a.position - b.position);
  }

  private view(message: NewMessage): CollectedMessage {
    const { destinations, idempotencyKey, delayMs, scheduledAt, expiresInMs } = message;
    const fields = { ...message, scheduledAt: scheduledAt && new Date(scheduledAt) };
    return {
      ...commonView(fields, this.parts.codecs.decode(message)),
      destinations: [...destinations],
      ...(idempotencyKey !== null && { idempotencyKey }),
      ...(delayMs !== null && { delayMs }),
      ...(typeof expiresInMs === 'number' && { expiresInMs }),
    };
  }

  private refuseIfEnded(): void {
    if (!this.ended) return;
    throw new TransactionRequiredError(
      'The collect() call that this collector belongs to has ended. Await all work in it.',
    );
  }
}
