import { InMemoryInboxRepository, InMemoryOutboxRepository, RecordingPublisher, TestClock } from 'event-forge/testing';
import { InboxService, OutboxService, type InboxOptions, type OutboxOptions } from '../src/index.js';

/** Makes replicas of one in-memory outbox and inbox, with one clock and one log. */
export function replicas() {
  const clock = new TestClock();
  const stores = { outbox: new InMemoryOutboxRepository({ clock }), inbox: new InMemoryInboxRepository({ clock }) };
  const publisher = new RecordingPublisher();
  const logs: string[] = [];
  const log = (line: string) => void logs.push(line);
  const logger = { log, warn: log, error: log };
  return {
    clock,
    stores,
    publisher,
    logs,
    outbox: (options: Partial<OutboxOptions> = {}) =>
      new OutboxService({ repository: stores.outbox, publisher, logger, ...options }),
    inbox: (options: Partial<InboxOptions> = {}) => {
      const inbox = new InboxService({ repository: stores.inbox, logger, ...options });
      const handled: any[] = [];
      inbox.registerHandler('*', (message) => handled.push(message));
      return Object.assign(inbox, { handled });
    },
  };
}
