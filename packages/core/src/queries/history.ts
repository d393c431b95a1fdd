import type { InboxMessage, Message as CommonMessage, OutboxMessage } from '../message/messages.js';
import type { ChangedBy } from './audit.js';
import type { MessageFilter, MessageQuery } from './filter.js';
import type { FilterScope, MessageQueries, MessageRecord } from './message-queries.js';

/** A box's history: the finished messages that it keeps for `config.retention.historySeconds`. */
export interface History<Message extends CommonMessage = OutboxMessage | InboxMessage> {
  /** Resolves to one page of finished messages, oldest first. A page has up to 100, unless the filter has a `limit`. */
  list(filter?: MessageQuery): Promise<MessageRecord<Message>[]>;
  /** Counts the matching messages exactly, so the cost grows with their number. */
  count(filter?: MessageFilter): Promise<number>;
  /**
   * Adds a copy of each matching message to the box, with the same id, and resolves to their number. Every inbox
   * handler runs again. Unless the filter has a `state`, only messages that ended as `done` are copied.
   */
  replay(idOrFilter: string | MessageFilter): Promise<number>;
  /** The same, recorded in the audit log. */
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- only the first fits a callback of `map`
  replay(idOrFilter: string | MessageFilter, by?: ChangedBy): Promise<number>;
}

/** Makes a filter search the history. */
export const inHistory: FilterScope = (filter) => ({ ...filter, history: true });

/** Makes a filter search the history, and only for `done` messages unless it names other states. */
export const replayableHistory: FilterScope = (filter) => inHistory({ ...filter, states: filter.states ?? ['done'] });

export function historyOf<Message extends CommonMessage>(queries: MessageQueries<Message>): History<Message> {
  return {
    list: (filter) => queries.list(filter, inHistory),
    count: (filter) => queries.count(filter, inHistory),
    replay: (target, by?: ChangedBy) => queries.change('replay', target, replayableHistory, by),
  };
}
