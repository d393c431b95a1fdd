import type { InboxMessage, Message as CommonMessage, OutboxMessage } from '../message/messages.js';
import type { MessageFilter, MessageQuery } from './filter.js';
import type { MessageRecord, Narrow, Shelves } from './message-queries.js';

/** The finished messages that `config.retention.historySeconds` keeps. */
export interface History<Message extends CommonMessage = OutboxMessage | InboxMessage> {
  /** One page, oldest first: 100 unless the filter has a `limit`. */
  list(filter?: MessageQuery): Promise<MessageRecord<Message>[]>;
  /** Exact, so its cost grows with the number that match. */
  count(filter?: MessageFilter): Promise<number>;
  /**
   * Queues a copy of each with the same id, and resolves to how many. Every inbox handler runs again. Unless the
   * filter names a `state`, only messages that were `done` are copied.
   */
  replay(idOrFilter: string | MessageFilter): Promise<number>;
}

export const finished: Narrow = (filter) => ({ ...filter, history: true });

export const replayable: Narrow = (filter) => finished({ ...filter, states: filter.states ?? ['done'] });

export function historyOf<Message extends CommonMessage>(queries: Shelves<Message>): History<Message> {
  return {
    list: (filter) => queries.list(filter, finished),
    count: (filter) => queries.count(filter, finished),
    replay: (target) => queries.change('replay', target, replayable),
  };
}
