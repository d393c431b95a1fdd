import { isRecord } from '../config/readers.js';
import type { InboxMessage, Message as CommonMessage, OutboxMessage } from '../message/messages.js';
import type { Amendment, AmendTarget } from './amend.js';
import type { ChangedBy } from './audit.js';
import type { MessageFilter, MessageQuery } from './filter.js';
import type { FilterScope, MessageQueries, MessageRecord } from './message-queries.js';

/** The options of `deadLetters.replay`. */
export interface ReplayOptions extends ChangedBy {
  /**
   * An open transaction of yours. The dead letters are replayed if and only if it commits. They must be named by id.
   * Without this option a replay commits by itself, even inside `withTransaction` or a handler.
   */
  readonly transaction?: unknown;
}

/** A box's dead letters: the messages that have no attempts left, or that failed with a `PermanentError`. */
export interface DeadLetters<Message extends CommonMessage = OutboxMessage | InboxMessage> {
  /** Resolves to one page of dead letters, oldest first. A page has up to 100, unless the filter has a `limit`. */
  list(filter?: MessageQuery): Promise<MessageRecord<Message>[]>;
  /** Counts the matching dead letters exactly, so the cost grows with their number. */
  count(filter?: MessageFilter): Promise<number>;
  /**
   * Gives dead letters fresh attempts, and resolves to their number. Each keeps its place in its key's order. Inbox
   * handlers that were already done with a message do not run again.
   */
  replay(idOrFilter: string | MessageFilter): Promise<number>;
  /** The same, with an author for the audit log, or in your transaction. */
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- only the first fits a callback of `map`
  replay(idOrFilter: string | MessageFilter, options?: ReplayOptions): Promise<number>;
  /** Removes dead letters without processing them, so that their keys can go on. Resolves to their number. */
  resolve(idOrFilter: string | MessageFilter): Promise<number>;
  /** The same, recorded in the audit log. */
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- only the first fits a callback of `map`
  resolve(idOrFilter: string | MessageFilter, by?: ChangedBy): Promise<number>;
  /**
   * Corrects a dead letter in its place in its key. It stays a dead letter until it is replayed. The new content is
   * checked like that of a new message. Resolves to the number of dead letters that it has changed: one for each
   * destination where the message died, unless `target` names one, and 0 if there is none.
   */
  amend(target: AmendTarget, amendment: Amendment, by?: ChangedBy): Promise<number>;
}

/** Restricts a filter to dead letters. A filter that asks only for other states then matches nothing. */
export const onlyDeadLetters: FilterScope = (filter) => ({
  ...filter,
  states: filter.states?.includes('dead') === false ? [] : ['dead'],
});

export function deadLettersOf<Message extends CommonMessage>(
  queries: MessageQueries<Message>,
  replayInTransaction: (target: unknown, options: ReplayOptions) => Promise<number>,
  amend: DeadLetters['amend'],
): DeadLetters<Message> {
  return {
    list: (filter) => queries.list(filter, onlyDeadLetters),
    count: (filter) => queries.count(filter, onlyDeadLetters),
    replay: (target, options?: ReplayOptions) =>
      isRecord(options) && 'transaction' in options
        ? replayInTransaction(target, options)
        : queries.change('replay', target, onlyDeadLetters, options),
    resolve: (target, by?: ChangedBy) => queries.change('resolve', target, onlyDeadLetters, by),
    amend,
  };
}
