import { afterEach, beforeEach, describe, expect, it } from '@jest/globals';
import { Global, Inject, Injectable, Module, Scope, type ModuleMetadata } from '@nestjs/common';
import { Test, type TestingModule, type TestingModuleBuilder } from '@nestjs/testing';
import { InMemoryInboxRepository, InMemoryOutboxRepository, RecordingPublisher } from 'event-forge/testing';
import {
  getOutboxToken,
  InboxOutboxModule,
  InboxPublisher,
  InboxService,
  NO_TRANSACTION,
  OutboxService,
  type InboxOutboxModuleOptions,
} from './index.js';

const outbox = { repository: InMemoryOutboxRepository };
const inbox = { repository: InMemoryInboxRepository };
const apps: TestingModule[] = [];
let calls: string[];

beforeEach(() => {
  calls = [];
});

afterEach(async () => {
  for (const app of apps.splice(0)) await app.close();
});

@Injectable()
class Live {
  constructor() {
    calls.push('live is built');
  }
  publish() {
    calls.push('live');
  }
}

@Injectable()
class Fake {
  // It may depend on the box that it serves.
  constructor(readonly outbox: OutboxService) {}
  publish() {
    calls.push('fake');
  }
}

const fake = { publish: () => void calls.push('fake') };

async function boot(metadata: ModuleMetadata, override = (builder: TestingModuleBuilder) => builder) {
  const app = await override(Test.createTestingModule(metadata)).compile();
  apps.push(app);
  return app.init();
}

async function send(app: TestingModule, destination?: string, name?: string) {
  const service = app.get<OutboxService>(getOutboxToken(name));
  await service.stopPolling();
  await service.createMessage({ eventType: 'a', payload: {}, destination }, NO_TRANSACTION);
  await service.flush();
}

const withFake = (builder: TestingModuleBuilder) => builder.overrideProvider(Live).useValue(fake);
const forRoot = (options: InboxOutboxModuleOptions = {}) =>
  InboxOutboxModule.forRoot({ outbox, publisher: Live, ...options });

describe.each([
  ['only named in the options', []],
  ['also a provider', [Live]],
])('a publisher class that is %s', (_, providers) => {
  it.each<[string, typeof withFake]>([
    ['useValue', withFake],
    ['useClass', (builder) => builder.overrideProvider(Live).useClass(Fake)],
    ['useFactory', (builder) => builder.overrideProvider(Live).useFactory({ factory: () => Promise.resolve(fake) })],
  ])('is replaced by %s', async (_, override) => {
    const app = await boot({ imports: [forRoot()], providers }, override);
    await send(app);
    app.get(Live).publish();
    expect(calls).toEqual(['fake', 'fake']);
  });

  it('has a replacement that can be got before init()', async () => {
    const builder = Test.createTestingModule({ imports: [forRoot()], providers });
    const app = await builder.overrideProvider(Live).useClass(Fake).compile();
    expect(app.get<Fake>(Live).outbox).toBe(app.get(OutboxService));
  });

  it('is built once if nothing replaces it', async () => {
    await send(await boot({ imports: [forRoot()], providers }));
    expect(calls).toEqual(['live is built', 'live']);
  });

  it('has a replacement whose hooks run once', async () => {
    const useValue = { ...fake, onModuleInit: () => calls.push('init') };
    await boot({ imports: [forRoot()], providers }, (builder) => builder.overrideProvider(Live).useValue(useValue));
    expect(calls).toEqual(['init']);
  });
});

describe('a replacement for a provider of the app', () => {
  @Injectable()
  class Dependent {
    constructor(@Inject('local') local: string) {
      calls.push(`built with ${local}`);
    }
    publish() {
      calls.push('fake');
    }
  }
  const factory = (local: string) => new Dependent(local);

  it.each<[string, typeof withFake]>([
    ['useClass', (builder) => builder.overrideProvider(Live).useClass(Dependent)],
    ['useFactory', (builder) => builder.overrideProvider(Live).useFactory({ factory, inject: ['local'] })],
  ])("is built once by %s, with what only that provider's module has", async (_, override) => {
    const providers = [Live, { provide: 'local', useValue: 'its own' }];
    await send(await boot({ imports: [forRoot()], providers }, override));
    expect(calls).toEqual(['built with its own', 'fake']);
  });
});

it('the class is replaced in every destination and every named outbox', async () => {
  const destinations = { mail: Live, sms: { publisher: Live, eventType: 'b' } };
  const imports = [forRoot(), forRoot({ name: 'billing', publisher: undefined, destinations })];
  const app = await boot({ imports }, withFake);
  await send(app);
  for (const destination of ['mail', 'sms']) await send(app, destination, 'billing');
  expect(calls).toEqual(['fake', 'fake', 'fake']);
});

it('InboxPublisher can be replaced', async () => {
  const imports = [forRoot({ inbox, publisher: InboxPublisher })];
  await send(await boot({ imports }, (builder) => builder.overrideProvider(InboxPublisher).useValue(fake)));
  expect(calls).toEqual(['fake']);
});

it('repository, reservation and consumer classes are replaced, and need none of their dependencies', async () => {
  class Unbuildable {
    constructor(@Inject('a database or broker') readonly server: unknown) {}
  }
  const [Outbox, Inbox, Reservations, Consumer] = [0, 1, 2, 3].map(() => class extends Unbuildable {} as never);
  const options = {
    outbox: { repository: Outbox!, reservations: Reservations },
    inbox: { repository: Inbox!, consumers: [Consumer!] },
    publisher: new RecordingPublisher(),
  };
  const reservations = {
    open: () => void calls.push('reserving'),
    lookUp() {},
    reserve() {},
  };
  const app = await boot({ imports: [forRoot(options)] }, (builder) => {
    builder.overrideProvider(Outbox).useClass(InMemoryOutboxRepository);
    builder.overrideProvider(Inbox).useFactory({ factory: () => Promise.resolve(new InMemoryInboxRepository()) });
    builder.overrideProvider(Reservations).useValue(reservations);
    return builder.overrideProvider(Consumer).useValue({ start: () => void calls.push('consuming'), stop() {} });
  });
  await send(app);
  expect(options.publisher.messages).toHaveLength(1);
  expect(app.get(InboxService).isPolling()).toBe(true);
  expect(calls).toEqual(['reserving', 'consuming']);
});

it('a replacement that cannot be used stops the boot, and the real class is never built', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest {}
  @Injectable()
  class Scoped {
    constructor(readonly dependency: PerRequest) {}
  }
  @Global()
  @Module({ providers: [PerRequest], exports: [PerRequest] })
  class Requests {}
  const builder = Test.createTestingModule({ imports: [forRoot(), Requests] });
  await expect(builder.overrideProvider(Live).useClass(Scoped).compile()).rejects.toThrow(/replacement for Live/);
  expect(calls).toEqual([]);
});

describe('forRootAsync', () => {
  const useFactory = () => ({ outbox, publisher: Live });

  it('lets the classes that its factory names be replaced, with the dependencies of its imports', async () => {
    @Module({ providers: [{ provide: 'fake', useValue: fake }], exports: ['fake'] })
    class Fakes {}
    const repository = new InMemoryOutboxRepository();
    const imports = [InboxOutboxModule.forRootAsync({ imports: [Fakes], useFactory })];
    const app = await boot({ imports }, (builder) => {
      builder.overrideProvider(InMemoryOutboxRepository).useValue(repository);
      return builder.overrideProvider(Live).useFactory({ factory: (given: unknown) => given, inject: ['fake'] });
    });
    await send(app);
    expect(calls).toEqual(['fake']);
    expect(await repository.boxes()).toHaveLength(1);
  });

  it('takes a publisher that the testing module provides', async () => {
    const imports = [InboxOutboxModule.forRootAsync({ useFactory })];
    await send(await boot({ imports, providers: [{ provide: Live, useValue: fake }] }));
    expect(calls).toEqual(['fake']);
  });
});
