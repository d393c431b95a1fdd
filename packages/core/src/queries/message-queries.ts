import type { BoxContext } from '../engine/context.js';
import type { Codecs } from '../message/codecs.js';
import type { InboxMessage, Message as CommonMessage, OutboxMessage } from '../message/messages.js';
import type { FailedAttempt, FoundMessage, MessageState, StoredMessage } from '../message/records.js';
import type { Change } from '../store/requests.js';
import { changeSelected, countSelected, findSelected, type Selection } from './exact-cause.js';
import { readQuery, readTarget } from './filter.js';

const CHANGE_PAGE = 1000;

/** A message as a search finds it. A payload that cannot be decoded is given as its bytes. */
export type MessageRecord<Message extends CommonMessage = OutboxMessage | InboxMessage> = Message & {
  /** As it was when the search ran. */
  readonly state: MessageState;
  /** Attempts that failed since it was written or replayed. */
  readonly attempts: number;
  /** The latest 20 failures, oldest first. */
  readonly errors: readonly FailedAttempt[];
  /** The inbox handlers that are done with it, where it has several. */
  readonly doneHandlers: readonly string[];
  /** When it is, or was last, due, by the store's clock. */
  readonly dueAt: Date;
  /** When it became a dead letter or left the box. */
  readonly finishedAt: Date | null;
  /** Give it as `after` to get the next page. */
  readonly cursor: string;
};

/** What searches and changes need of a box. A tool has it without being a replica. */
export type StoreAccess = Pick<BoxContext, 'store' | 'box' | 'ready' | 'announce'>;

/** Follows a change that takes many batches. */
export interface ChangeOptions {
  /** Called after each batch, with the number of messages changed so far. */
  readonly onProgress?: (changed: number) => void;
  /** Stops it after the batch under way. It then resolves to the number changed so far. */
  readonly signal?: AbortSignal;
}

export type Narrow = (filter: Selection) => Selection;

export const same: Narrow = (filter) => filter;

/** Searches and changes what a box has stored. */
export class Shelves<Message extends CommonMessage> {
  constructor(
    private readonly context: StoreAccess,
    private readonly codecs: Codecs,
    private readonly view: (stored: StoredMessage, payload: unknown) => Message,
  ) {}

  async list(query: unknown = {}, narrow = same): Promise<MessageRecord<Message>[]> {
    const { filter, page } = readQuery(query);
    await this.context.ready();
    const found = await findSelected(this.context.store, this.context.box, narrow(filter), page);
    return found.map((message) => this.record(message));
  }

  async count(query: unknown = {}, narrow = same): Promise<number> {
    const { filter } = readQuery(query);
    await this.context.ready();
    return countSelected(this.context.store, this.context.box, narrow(filter));
  }

  async change(change: Change, target: unknown, narrow = same, options: ChangeOptions = {}): Promise<number> {
    const { store, box, announce } = this.context;
    let filter = narrow(readTarget(target));
    await this.context.ready();
    let total = 0;
    for (let after: number | null = 0; after !== null && !options.signal?.aborted;) {
      const { changed, next, now } = await changeSelected(store, box, change, filter, { after, limit: CHANGE_PAGE });
      // Copies that are delivered meanwhile join the history, and must not be copied in turn.
      if (filter.history) filter = { ...filter, finishedBy: filter.finishedBy ?? now };
      if (changed > 0) announce();
      total += changed;
      after = next;
      options.onProgress?.(total);
    }
    return total;
  }

  record(found: FoundMessage): MessageRecord<Message> {
    const { state, attempts, errors, handled: doneHandlers, dueAt, finishedAt } = found;
    return {
      ...this.readable(found),
      state,
      attempts,
      errors,
      doneHandlers,
      dueAt,
      finishedAt,
      cursor: String(found.seq),
    };
  }

  private readable(found: FoundMessage): Message {
    let payload: unknown;
    try {
      payload = this.codecs.decode(found);
    } catch {
      payload = Buffer.from(found.body);
    }
    try {
      return this.view(found, payload);
    } catch {
      return this.view({ ...found, metadata: null }, payload);
    }
  }
}
