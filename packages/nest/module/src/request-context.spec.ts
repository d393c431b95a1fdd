import { afterEach, describe, expect, it } from '@jest/globals';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, REQUEST, type ContextId } from '@nestjs/core';
import { InMemoryInboxRepository, InMemoryOutboxRepository } from '../../../testing/src/index.js';
import { useApps } from '../test/app.fixture.js';
import {
  Deferrable,
  InboxHandler,
  InboxOutboxModule,
  InboxService,
  NO_TRANSACTION,
  OutboxService,
  PermanentError,
  type InboxMessage,
} from './index.js';

const boot = useApps();
afterEach(() => ContextIdFactory.apply(undefined as never));

function applyStrategy(tenantOf: (request: any) => string) {
  const trees = new Map<string, ContextId>();
  ContextIdFactory.apply({
    attach(contextId, request) {
      const id = tenantOf(request);
      if (!trees.has(id)) trees.set(id, ContextIdFactory.create());
      return { resolve: ({ isTreeDurable }) => (isTreeDurable ? trees.get(id)! : contextId), payload: { id } };
    },
  });
}

async function start() {
  const [opened, used, warnings]: [unknown[], unknown[], string[]] = [[], [], []];
  @Injectable({ scope: Scope.REQUEST, durable: true })
  class TenantPool {
    constructor(@Inject(REQUEST) readonly request: { id: string }) {
      opened.push(request.id);
    }
  }
  @Injectable()
  class Durable {
    constructor(@Inject(TenantPool) readonly pool: TenantPool) {}
    @InboxHandler({ eventType: 'one' })
    one({ tenant }: InboxMessage) {
      used.push([this.pool.request.id, tenant]);
    }
    @InboxHandler({ eventType: 'many', batch: true })
    async many(messages: InboxMessage[]) {
      for (const message of messages) this.one(message);
    }
    @Deferrable()
    later() {
      used.push(this.pool.request.id);
    }
  }
  @Injectable({ scope: Scope.REQUEST })
  class PerMessage {
    constructor(
      @Inject(TenantPool) readonly pool: TenantPool,
      @Inject(REQUEST) readonly request: InboxMessage,
    ) {}
    @InboxHandler({ eventType: 'scoped' })
    one({ id, tenant }: InboxMessage) {
      used.push([this.pool.request.id, this.request.messageId, id === tenant]);
    }
  }
  const forge = InboxOutboxModule.forRoot({
    inbox: { repository: new InMemoryInboxRepository() },
    outbox: { repository: new InMemoryOutboxRepository() },
    lifecycle: { autoStart: false },
  });
  const logger = { log() {}, error() {}, warn: (line: string) => void warnings.push(line) };
  const app = await boot({ imports: [forge], providers: [TenantPool, Durable, PerMessage] }, logger);
  const inbox = app.get(InboxService);
  const handle = async (eventType: string, ...tenants: string[]) => {
    const common = { eventType, payload: 1, source: eventType, key: eventType === 'many' ? null : 'k' };
    await inbox.receiveMessages(tenants.map((tenant, n) => ({ ...common, tenant, messageId: `m${n}` })));
    return inbox.flush();
  };
  return { opened, used, warnings, handle, Durable, outbox: app.get(OutboxService) };
}

describe("with the app's ContextIdStrategy", () => {
  it('a durable provider is built once for each tenant, for handlers and deferred calls', async () => {
    applyStrategy(({ tenant }) => tenant);
    const { opened, used, handle, outbox, Durable } = await start();
    await handle('one', 'north', 'south', 'north');
    await outbox.schedule(Durable, { tenant: 'south', transaction: NO_TRANSACTION }).later();
    await outbox.flush();
    expect(opened).toEqual(['north', 'south']);
    expect(used).toEqual([['north', 'north'], ['south', 'south'], ['north', 'north'], 'south']);
  });

  it('a handler that is not durable gets its own message, unchanged by the payload', async () => {
    applyStrategy(({ tenant }) => tenant);
    const { opened, used, handle } = await start();
    await handle('scoped', 'north', 'north');
    expect([opened, used]).toEqual([
      ['north'],
      [
        ['north', 'm0', false],
        ['north', 'm1', false],
      ],
    ]);
  });

  it("a batch never gets one tenant's provider for another's message", async () => {
    applyStrategy(({ tenant }) => tenant);
    const { used, handle } = await start();
    const tenants = ['north', 'north', 'south', 'west'];
    expect(await handle('many', ...tenants)).toMatchObject({ done: 4, retrying: 0 });
    expect(used.sort()).toEqual(tenants.map((tenant) => [tenant, tenant]));
  });

  it('that reads only HTTP requests, messages are still handled, with one warning', async () => {
    applyStrategy(({ headers }) => headers['x-tenant']);
    const { opened, handle, warnings } = await start();
    expect(await handle('one', 'north', 'north')).toMatchObject({ done: 2 });
    expect([opened.length, warnings]).toEqual([2, [expect.stringContaining('cannot read a message')]]);
  });

  it('that refuses a message, its handler does not run', async () => {
    applyStrategy(() => {
      throw new PermanentError('Unknown tenant.');
    });
    const { used, handle } = await start();
    expect([await handle('one', 'north'), used]).toMatchObject([{ dead: 1 }, []]);
  });
});
