import { refuse, type Reader } from '../config/readers.js';
import { TransactionRequiredError } from '../errors.js';
import type { Codecs } from '../message/codecs.js';
import type { CreatedMessage, Message, OutboxMessageInput } from '../message/messages.js';
import type { NewMessage } from '../message/records.js';
import { commonView } from '../message/views.js';
import { refuseUnstarted } from '../support/run-to-end.js';
import { allPassed, type Checking } from './check-payload.js';
import { mixedPolicies, type OutboxWrite } from './read-input.js';

/** A message that has been added to a collector. It is a copy: changing it changes nothing. */
export interface CollectedMessage extends Message {
  /** Where it was routed when it was added. */
  readonly destinations: readonly string[];
  /** Absent unless it was given, or `config.idempotencyKey` made one. */
  readonly idempotencyKey?: string;
  /** Counts from when it is stored. Absent if it has no delay. */
  readonly delayMs?: number;
}

/** Holds messages in memory until its `collect` call ends. After that, all but `list` throw. */
export interface MessageCollector<Events = unknown> {
  /** Checks, routes and encodes a message now, and returns its id. It runs no SQL. */
  add(input: OutboxMessageInput<Events>): string;
  /** What has been added and neither dropped nor written, in order. */
  list(): CollectedMessage[];
  /** Removes the messages with this id, or those that the function picks. Returns how many. */
  drop(which: string | ((message: CollectedMessage) => boolean)): number;
  /** Writes what it holds without waiting for the end, in one statement. If that fails, it still holds them. */
  write(transaction?: unknown): Promise<CreatedMessage[]>;
}

/** What a collection needs of its outbox. */
export interface CollectionParts {
  readonly codecs: Codecs;
  readonly read: Reader<OutboxWrite>;
  check(message: NewMessage): Checking;
  store(writes: readonly OutboxWrite[], transaction: unknown, checking: Checking): Promise<CreatedMessage[]>;
}

interface Entry extends OutboxWrite {
  /** The verdict of an asynchronous schema, which `add` cannot wait for. */
  readonly checking: Checking;
}

/** The messages of one `collect` call. */
export class Collection implements MessageCollector {
  private entries: Entry[] = [];
  private readonly writing = new Set<Promise<unknown>>();
  private ended = false;

  constructor(
    private readonly parts: CollectionParts,
    private readonly transaction: unknown,
  ) {}

  /** Writes what is left if `work` resolves. Either way, no write is still running when this ends. */
  async run<Result>(work: () => Result): Promise<Awaited<Result>> {
    try {
      const result = refuseUnstarted(await work(), 'collect');
      this.ended = true;
      await Promise.all(this.writing);
      await this.writeHeld(this.transaction);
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
    if (keyed && keyed.onDuplicate !== write.onDuplicate) throw mixedPolicies();
    const checking = this.parts.check(write.message);
    checking?.catch(() => undefined);
    this.entries.push({ ...write, checking });
    return write.message.id;
  }

  list(): CollectedMessage[] {
    return this.entries.map(({ message }) => this.view(message));
  }

  drop(which: unknown): number {
    this.refuseIfEnded();
    if (typeof which !== 'string' && typeof which !== 'function') refuse('The argument', which, 'an id or a function');
    const picks = which as string | ((message: CollectedMessage) => boolean);
    const dropped = new Set(
      this.entries.filter(({ message }) =>
        typeof picks === 'string' ? message.id === picks : picks(this.view(message)),
      ),
    );
    this.entries = this.entries.filter((entry) => !dropped.has(entry));
    return dropped.size;
  }

  async write(transaction: unknown = this.transaction): Promise<CreatedMessage[]> {
    this.refuseIfEnded();
    const written = this.writeHeld(transaction).finally(() => this.writing.delete(written));
    this.writing.add(written);
    return written;
  }

  private async writeHeld(transaction: unknown): Promise<CreatedMessage[]> {
    const entries = this.entries.splice(0);
    if (entries.length === 0) return [];
    try {
      return await this.parts.store(
        entries,
        transaction,
        allPassed(entries, ({ checking }) => checking),
      );
    } catch (error) {
      this.entries = entries.concat(this.entries);
      throw error;
    }
  }

  private view(message: NewMessage): CollectedMessage {
    const { destinations, idempotencyKey, delayMs, scheduledAt } = message;
    const fields = { ...message, scheduledAt: scheduledAt && new Date(scheduledAt) };
    return {
      ...commonView(fields, this.parts.codecs.decode(message)),
      destinations: [...destinations],
      ...(idempotencyKey !== null && { idempotencyKey }),
      ...(delayMs !== null && { delayMs }),
    };
  }

  private refuseIfEnded(): void {
    if (!this.ended) return;
    throw new TransactionRequiredError(
      'The collect() call that this collector belongs to has ended. Await all work in it.',
    );
  }
}
