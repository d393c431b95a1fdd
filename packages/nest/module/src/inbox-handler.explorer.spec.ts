import { beforeEach, expect, it } from '@jest/globals';
import { Controller, Inject, Injectable, Module, Scope, type ModuleMetadata, type Provider } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { InMemoryInboxRepository, InMemoryOutboxRepository, RecordingPublisher } from 'event-forge/testing';
import { handle, useApps } from '../test/app.fixture.js';
import { InboxHandler, InboxOutboxModule, InboxService, type InboxMessage } from './index.js';

const bootApp = useApps();
const boot = ({ imports = [], ...metadata }: ModuleMetadata) =>
  bootApp({
    ...metadata,
    imports: [
      InboxOutboxModule.forRoot({ inbox: { repository: InMemoryInboxRepository }, lifecycle: { autoStart: false } }),
      ...imports,
    ],
  });

let calls: object[];
beforeEach(() => {
  calls = [];
});

@Injectable()
class Plain {
  @InboxHandler({ eventType: 'a' })
  onA() {
    calls.push(this);
  }
}

@Injectable()
class Inheriting extends Plain {}

@Injectable()
@InboxHandler({ eventType: 'a' })
class WholeClass {
  handle() {
    calls.push(this);
  }
}

@Injectable({ scope: Scope.REQUEST })
class PerRequest extends Plain {
  constructor(@Inject(REQUEST) readonly request: InboxMessage) {
    super();
  }
}

@Injectable({ scope: Scope.TRANSIENT })
class Transient extends Plain {}

@Injectable()
class DependsOnRequest extends Plain {
  constructor(@Inject(REQUEST) readonly request: unknown) {
    super();
  }
}

it.each<[string, Provider[], number]>([
  ['a class', [Plain], 1],
  ['a subclass', [Inheriting], 1],
  ['a decorated class', [WholeClass], 1],
  ['useClass', [{ provide: 'x', useClass: Plain }], 1],
  ['useValue', [{ provide: 'x', useValue: new Plain() }], 1],
  ['an async factory', [{ provide: 'x', useFactory: () => Promise.resolve(new Plain()) }], 1],
  ['a provider with an alias', [Plain, { provide: 'x', useExisting: Plain }], 1],
  [
    'a provider that a factory passes on',
    [Plain, { provide: 'x', useFactory: (plain: Plain) => plain, inject: [Plain] }],
    1,
  ],
  [
    'a provider beside odd values',
    [Plain, { provide: 'x', useValue: null }, { provide: 'y', useValue: Object.create(null) as object }],
    1,
  ],
  ['a request-scoped provider', [PerRequest, { provide: 'x', useExisting: PerRequest }], 2],
  ['a transient provider', [Transient], 2],
  ['a provider that depends on the request', [DependsOnRequest], 2],
  ['a request-scoped factory', [{ provide: Plain, useFactory: () => new Plain(), scope: Scope.REQUEST }], 2],
])('finds the handler of %s, in a module that exports nothing', async (_, providers, instances) => {
  @Module({ providers })
  class Feature {}
  const app = await boot({ imports: [Feature] });
  await handle(app, 'a');
  await handle(app, 'a');
  expect([calls.length, new Set(calls).size]).toEqual([2, instances]);
});

it("finds a controller's handler", async () => {
  @Controller()
  class Routes extends Plain {}
  await handle(await boot({ controllers: [Routes] }), 'a');
  expect(calls).toHaveLength(1);
});

it('gives a request-scoped provider the message as its request', async () => {
  await handle(await boot({ providers: [PerRequest] }), 'a');
  expect(calls).toMatchObject([{ request: { eventType: 'a', source: 'test' } }]);
});

it('calls the method as other decorators have wrapped it', async () => {
  const order: string[] = [];
  const Wrapped: MethodDecorator = (_target, _name, descriptor: PropertyDescriptor) => {
    const inner = descriptor.value as () => void;
    descriptor.value = () => {
      order.push('wrapper');
      inner();
    };
  };
  class Traced {
    @Wrapped
    @InboxHandler({ eventType: 'a' })
    onA() {
      order.push('handler');
    }
  }
  await handle(await boot({ providers: [Traced] }), 'a');
  expect(order).toEqual(['wrapper', 'handler']);
});

it('passes on lists, patterns, sources, batches and transactional: false', async () => {
  const seen: string[] = [];
  class Many {
    @InboxHandler({ eventType: ['order.*', 'refund'], batch: true })
    batch(messages: InboxMessage[]) {
      seen.push(`batch of ${messages.length}`);
    }
    @InboxHandler({ eventType: 'mail', transactional: false })
    mail(_: InboxMessage, { transaction }: { transaction: unknown }) {
      seen.push(`mail in ${String(transaction)}`);
    }
    @InboxHandler({ eventType: 'mail', source: 'other' })
    other() {
      seen.push('other');
    }
  }
  const inbox = (await boot({ providers: [Many] })).get(InboxService);
  await inbox.receiveMessages(
    ['order.placed', 'refund', 'mail'].map((eventType) => ({
      messageId: eventType,
      source: 'test',
      eventType,
      payload: null,
    })),
  );
  await inbox.flush();
  expect(seen.sort()).toEqual(['batch of 2', 'mail in undefined']);
});

it('stops the boot at two handlers with one name', async () => {
  class Twins {
    @InboxHandler({ eventType: 'a', name: 'billing' })
    first() {
      return 1;
    }
    @InboxHandler({ eventType: 'b', name: 'billing' })
    second() {
      return 2;
    }
  }
  await expect(boot({ providers: [Twins] })).rejects.toThrow(
    /Twins\.second in AppModule: two handlers are named "billing".*name option/,
  );
});

it('stops the boot at a decorated class without handle', async () => {
  @InboxHandler({ eventType: 'a' })
  class Empty {}
  await expect(boot({ providers: [Empty] })).rejects.toThrow(/Empty\.handle.*no method handle/);
});

it('stops the boot at a handler in an app without an inbox', async () => {
  const imports = [
    InboxOutboxModule.forRoot({
      outbox: { repository: InMemoryOutboxRepository },
      publisher: new RecordingPublisher(),
    }),
  ];
  await expect(bootApp({ imports, providers: [Plain] })).rejects.toThrow(
    /Plain\.onA.*no inbox named "default"\. Add inbox/,
  );
});

it('refuses a misspelt option where the decorator stands', () => {
  const decorate = InboxHandler({ eventType: 'a', sorce: 'x' } as { eventType: string });
  expect(() => decorate(Plain.prototype, 'onA', {})).toThrow(/Plain\.onA: options\.sorce is not known.*source/);
});
