import { setImmediate as nextTurn } from 'node:timers/promises';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Injectable, Module, type INestApplicationContext, type ModuleMetadata, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Module as NestModule } from '@nestjs/core/injector/module.js';
import { CqrsModule, EventBus, EventsHandler } from '@nestjs/cqrs';
import { Server } from '@nestjs/microservices';
import { ExpressAdapter } from '@nestjs/platform-express';
import { Test } from '@nestjs/testing';
import { InMemoryInboxRepository } from 'event-forge/testing';
import { until } from '../../../../libs/test-support/src/index.js';
import {
  EventForgeLifecycleService,
  InboxHandler,
  InboxOutboxModule,
  InboxService,
  type InboxOutboxModuleOptions,
} from './index.js';

const quiet = { logger: false, abortOnError: false } as const;
const apps: INestApplicationContext[] = [];
const paid = (messageId: string) => ({ messageId, source: 'shop', eventType: 'paid', payload: {} });

afterEach(async () => {
  jest.restoreAllMocks();
  for (const app of apps.splice(0)) await app.close();
});

function moduleOf(metadata: ModuleMetadata): Type {
  @Module(metadata)
  class Feature {}
  return Feature;
}

const boxes = (inbox: Partial<InboxOutboxModuleOptions['inbox']> = {}) =>
  InboxOutboxModule.forRoot({ inbox: { repository: InMemoryInboxRepository, ...inbox } });

async function boot(metadata: ModuleMetadata) {
  const app = await NestFactory.createApplicationContext(moduleOf(metadata), quiet);
  apps.push(app);
  return app;
}

class SilentServer extends Server {
  listen(ready: () => void) {
    ready();
  }
  close() {}
  on() {}
  unwrap(): never {
    throw new Error('There is no server behind it.');
  }
}

const microservice = (root: Type) => NestFactory.createMicroservice(root, { ...quiet, strategy: new SilentServer() });

describe.each<[string, (root: Type) => Promise<INestApplicationContext>]>([
  ['an application context', (root) => NestFactory.createApplicationContext(root, quiet)],
  ['an HTTP app', async (root) => (await NestFactory.create(root, new ExpressAdapter(), quiet)).init()],
  // Nest 11 runs the hooks twice here.
  ['a microservice after init()', async (root) => (await microservice(root)).init()],
  [
    'a microservice after listen()',
    async (root) => {
      const app = await microservice(root);
      await app.listen();
      return app;
    },
  ],
  ['a testing module', async (root) => (await Test.createTestingModule({ imports: [root] }).compile()).init()],
])('in %s', (_, create) => {
  it("polling and consumers start after every module's bootstrap hook, and stop before any is destroyed", async () => {
    const steps: string[] = [];
    const hooked = (name: string, imports: ModuleMetadata['imports'] = []) => {
      @Module({ imports })
      class Hooked {
        async onApplicationBootstrap() {
          await nextTurn();
          steps.push(`${name} is up`);
        }
        onModuleDestroy() {
          steps.push(`${name} is down`);
        }
      }
      return Hooked;
    };
    const consumer = { start: () => void steps.push('consuming'), stop: () => void steps.push('not consuming') };
    const feature = hooked('feature', [boxes({ consumers: [consumer] })]);
    const app = await create(hooked('root', [feature, { module: hooked('global'), global: true }]));
    const wasPolling = app.get(InboxService).isPolling();
    await app.close();
    expect(wasPolling).toBe(true);
    expect([...new Set(steps)]).toEqual([
      ...['global is up', 'feature is up', 'root is up', 'consuming'],
      ...['not consuming', 'root is down', 'feature is down', 'global is down'],
    ]);
    expect(steps.filter((step) => step === 'consuming')).toHaveLength(1);
  });
});

describe("CqrsModule's listeners", () => {
  class Paid {
    readonly cents = 500;
  }

  @EventsHandler(Paid)
  class Listener {
    heard = 0;
    handle() {
      this.heard++;
    }
  }

  @Injectable()
  class Bridge {
    before = () => Promise.resolve();
    constructor(private readonly bus: EventBus) {}
    @InboxHandler({ eventType: 'paid' })
    async onPaid() {
      await this.before();
      await this.bus.publish(new Paid());
    }
  }

  it('hear of a backlog', async () => {
    @Injectable()
    class SlowStart {
      constructor(private readonly inbox: InboxService) {}
      onModuleInit() {
        return this.inbox.receiveMessages(['1', '2', '3'].map(paid));
      }
      /** Lasts until the backlog is gone, if anything is at work on it. */
      async onApplicationBootstrap() {
        if (this.inbox.isPolling()) await this.inbox.flush();
      }
    }
    const slow = moduleOf({ imports: [moduleOf({ providers: [SlowStart] })] });
    const app = await boot({ imports: [boxes(), slow, CqrsModule], providers: [Listener, Bridge] });
    await app.get(InboxService).flush();
    await until(async () => (await app.get(InboxService).stats()).inFlight === 0);
    expect(app.get(Listener).heard).toBe(3);
  });

  it('hear of a message that is being handled when the app closes', async () => {
    const app = await boot({ imports: [boxes(), CqrsModule], providers: [Listener, Bridge] });
    const inbox = app.get(InboxService);
    await new Promise<void>((running) => {
      app.get(Bridge).before = () => {
        running();
        return until(() => !inbox.isPolling()).then(() => undefined);
      };
      void inbox.receiveMessage(paid('1'));
    });
    await app.close();
    expect(app.get(Listener).heard).toBe(1);
  });
});

it('nothing is consumed by an app whose own bootstrap hook fails', async () => {
  const consumer = { start: jest.fn(), stop() {} };
  const broken = {
    provide: 'cache',
    useValue: { onApplicationBootstrap: () => Promise.reject(new Error('No cache')) },
  };
  await expect(boot({ imports: [boxes({ consumers: [consumer] })], providers: [broken] })).rejects.toThrow('No cache');
  expect(consumer.start).not.toHaveBeenCalled();
});

it.each(['stopPolling', 'close'] as const)('a bootstrap hook that calls %s() keeps the box stopped', async (stop) => {
  const follower = {
    provide: 'follower',
    useFactory: (inbox: InboxService) => ({ onApplicationBootstrap: () => inbox[stop]() }),
    inject: [InboxService],
  };
  expect((await boot({ imports: [boxes()], providers: [follower] })).get(InboxService).isPolling()).toBe(false);
});

it('startRetryPolling() in an init hook starts polling, but only once the app has booted', async () => {
  const module = InboxOutboxModule.forRoot({
    inbox: { repository: InMemoryInboxRepository },
    lifecycle: { autoStart: false },
  });
  @Injectable()
  class Eager {
    pollingDuringBoot?: boolean;
    constructor(readonly inbox: InboxService) {}
    onModuleInit() {
      this.inbox.startRetryPolling();
    }
    async onApplicationBootstrap() {
      await nextTurn();
      this.pollingDuringBoot = this.inbox.isPolling();
    }
  }
  const { inbox, pollingDuringBoot } = (await boot({ imports: [module], providers: [Eager] })).get(Eager);
  expect(pollingDuringBoot).toBe(false);
  await until(() => inbox.isRetryPolling());
});

it('hooks that run twice do no harm', async () => {
  const [handled, onStart, onStop] = [jest.fn(), jest.fn<() => void>(), jest.fn<() => void>()];
  @Injectable()
  class Billing {
    @InboxHandler({ eventType: 'paid' })
    onPaid() {
      handled();
    }
  }
  const module = await Test.createTestingModule({
    imports: [boxes({ hooks: { onStart, onStop } })],
    providers: [Billing],
  }).compile();
  await module.init();
  const app = await module.createNestApplication(new ExpressAdapter()).init();
  await app.get(InboxService).receiveMessage(paid('1'));
  await until(() => handled.mock.calls.length > 0);
  await app.close();
  await module.close();
  expect([handled, onStart, onStop].map(({ mock }) => mock.calls.length)).toEqual([1, 1, 1]);
});

it("the lifecycle service's hooks can be called by hand, before and after init()", async () => {
  const module = await Test.createTestingModule({ imports: [boxes()] }).compile();
  apps.push(module);
  const [lifecycle, inbox] = [module.get(EventForgeLifecycleService), module.get(InboxService)];
  for (const initialized of [false, true]) {
    if (initialized) await module.init();
    else lifecycle.onModuleInit();
    await lifecycle.onModuleDestroy();
    expect(inbox.isPolling()).toBe(false);
    await lifecycle.onApplicationBootstrap();
    expect(inbox.isPolling()).toBe(true);
  }
});

it('a test that replaces the lifecycle service starts nothing', async () => {
  const builder = Test.createTestingModule({ imports: [boxes()] });
  const module = await builder.overrideProvider(EventForgeLifecycleService).useValue({}).compile();
  apps.push(await module.init());
  expect(module.get(InboxService).isPolling()).toBe(false);
});

it('the boot fails if Nest does not let the start be put last', async () => {
  jest.spyOn(NestModule.prototype, 'distance', 'set').mockImplementation(function (this: object, distance) {
    if (distance >= 0) Object.assign(this, { _distance: distance });
  });
  await expect(boot({ imports: [boxes()] })).rejects.toThrow(/this version of @nestjs\/core/);
});
