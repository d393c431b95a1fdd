import type { InboxMessage, Message as CommonMessage, OutboxMessage } from '../message/messages.js';
import type { MessageFilter, MessageQuery } from './filter.js';
import type { MessageRecord, Narrow, Shelves } from './message-queries.js';

/** The messages that ran out of attempts or failed for good. */
export interface DeadLetters<Message extends CommonMessage = OutboxMessage | InboxMessage> {
  /** One page, oldest first: 100 unless the filter has a `limit`. */
  list(filter?: MessageQuery): Promise<MessageRecord<Message>[]>;
  /** Exact, so its cost grows with the number that match. */
  count(filter?: MessageFilter): Promise<number>;
  /** Tries them again in their old place, with fresh attempts. Handlers that were done stay so. Resolves to how many. */
  replay(idOrFilter: string | MessageFilter): Promise<number>;
  /** Gives them up, which frees their keys. Resolves to how many. */
  resolve(idOrFilter: string | MessageFilter): Promise<number>;
}

export const dead: Narrow = (filter) => ({
  ...filter,
  states: filter.states?.includes('dead') === false ? [] : ['dead'],
});

export function deadLettersOf<Message extends CommonMessage>(queries: Shelves<Message>): DeadLetters<Message> {
  return {
    list: (filter) => queries.list(filter, dead),
    count: (filter) => queries.count(filter, dead),
    replay: (target) => queries.change('replay', target, dead),
    resolve: (target) => queries.change('resolve', target, dead),
  };
}
