import type { INestApplicationContext } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { InboxOutboxModule, InboxService, NO_TRANSACTION, OutboxService } from 'event-forge';
import type { InboxConfig, InboxMessage, InboxMessageInput, InboxOutboxModuleOptions, MessageStore } from 'event-forge';
import type { OutboxConfig, OutboxMessageInput, Publisher } from 'event-forge';
import { PostgresOutboxRepository } from 'event-forge/postgres';
import type { Deliver, OpenSystem, Payload, Queue, System } from '../system.js';

export const TUNED = { batchSize: 500 };
/** For a backlog without keys. Bare SQL takes as many at a time. */
export const TUNED_WITHOUT_KEYS = { batchSize: 1000 };

export function bootNest(options: InboxOutboxModuleOptions): Promise<INestApplicationContext> {
  const module = InboxOutboxModule.forRoot({ ...options, lifecycle: { autoStart: false } });
  return NestFactory.createApplicationContext(module, { logger: false, abortOnError: false });
}

export function inputOf(payload: Payload): OutboxMessageInput {
  return { eventType: 'event', payload, key: payload.key, tenant: payload.tenant };
}

export function receivedOf(payload: Payload, eventType = 'event'): InboxMessageInput {
  return { messageId: `${payload.n}`, source: 'bench', eventType, payload, key: payload.key, tenant: payload.tenant };
}

function controlsOf(box: OutboxService | InboxService): Pick<Queue, 'stop' | 'count'> {
  return {
    stop: () => box.stopPolling(),
    async count() {
      const { pending, scheduled, retrying, inFlight, dead } = await box.stats();
      return pending + scheduled + retrying + inFlight + dead;
    },
  };
}

/** An outbox in a Nest app. Without a `publisher`, it publishes to the function that `consume` was given. */
export async function outboxOn(
  repository: MessageStore,
  config: OutboxConfig,
  publisher?: Publisher,
): Promise<System<object>> {
  let deliver: Deliver | undefined;
  const app = await bootNest({
    outbox: { repository, config },
    publisher: publisher ?? { publish: ({ payload }) => deliver?.(payload as Payload) },
  });
  const outbox = app.get(OutboxService);
  return {
    ...controlsOf(outbox),
    write: (client, payload) => outbox.createMessage(inputOf(payload), client),
    writeMany: (payloads) => outbox.createMessages(payloads.map(inputOf), NO_TRANSACTION),
    consume(given) {
      deliver = given;
      return outbox.startPolling();
    },
  };
}

/** An inbox in a Nest app. Its one handler is the function that `consume` was given, and has no transaction. */
export async function inboxOn(repository: MessageStore, config: InboxConfig): Promise<Queue & { inbox: InboxService }> {
  const inbox = (await bootNest({ inbox: { repository, config } })).get(InboxService);
  return {
    ...controlsOf(inbox),
    inbox,
    writeMany: (payloads) => inbox.receiveMessages(payloads.map((payload) => receivedOf(payload))),
    consume(deliver) {
      inbox.registerHandler('event', ({ payload }: InboxMessage<Payload>) => deliver(payload), {
        transactional: false,
      });
      return inbox.startPolling();
    },
  };
}

export function eventForge(config: OutboxConfig, publisher?: Publisher): OpenSystem {
  return ({ pool }) => outboxOn(new PostgresOutboxRepository(pool), config, publisher);
}
