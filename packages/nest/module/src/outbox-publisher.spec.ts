import { expect, it } from '@jest/globals';
import { Inject, Injectable, Scope, type Provider } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { InMemoryOutboxRepository, RecordingPublisher } from 'event-forge/testing';
import { useApps } from '../test/app.fixture.js';
import { BoxRegistry, InboxOutboxModule, InboxPublisher, NO_TRANSACTION, OutboxPublisher } from './index.js';
import { OutboxService, type InboxOutboxModuleOptions } from './index.js';

const boot = useApps();
const root = (options: InboxOutboxModuleOptions = {}) =>
  InboxOutboxModule.forRoot({ outbox: { repository: InMemoryOutboxRepository }, ...options });
const placed = { eventType: 'order.placed', payload: {} };

@OutboxPublisher({ destination: 'mail', eventType: 'order.*' })
class Mail extends RecordingPublisher {}

it.each<[string, Provider]>([
  ['a class', Mail],
  ['useClass', { provide: 'mail', useClass: Mail }],
  ['useValue', { provide: 'mail', useValue: new Mail() }],
  ['a factory with the class as its token', { provide: Mail, useFactory: () => new Mail() }],
])('%s is a destination, and no publisher option is needed', async (_, provider) => {
  const app = await boot({ imports: [root()], providers: [provider] });
  const outbox = app.get(OutboxService);
  await outbox.createMessage(placed, NO_TRANSACTION);
  await outbox.flush();
  const mail = app.get<Mail>('provide' in provider ? provider.provide : provider);
  expect(mail.messages).toMatchObject([{ ...placed, destination: 'mail' }]);
  await expect(outbox.createMessage({ ...placed, eventType: 'other' }, NO_TRANSACTION)).rejects.toThrow(/no route/);
});

it('a publisher adds to the default one of its own outbox, and routes may name it', async () => {
  @OutboxPublisher({ destination: 'sms', outbox: 'billing' })
  class Sms extends RecordingPublisher {
    constructor(@Inject(OutboxService) readonly outbox: OutboxService) {
      super();
    }
  }
  const imports = [root({ publisher: new RecordingPublisher() }), root({ name: 'billing', routes: { '*': 'sms' } })];
  const boxes = (await boot({ imports, providers: [Mail, Sms] })).get(BoxRegistry);
  expect(boxes.outbox().destinationsOf('order.placed')).toEqual(['default', 'mail']);
  expect(boxes.outbox('billing').destinationsOf('order.placed')).toEqual(['sms']);
});

const early = {
  provide: 'early',
  inject: [OutboxService],
  useFactory: (outbox: OutboxService) => outbox.createMessage(placed, NO_TRANSACTION),
};

it('a message that is written before the publisher has been built reaches it', async () => {
  const late = { provide: Mail, inject: ['early'], useFactory: () => new Mail() };
  const app = await boot({ imports: [root()], providers: [early, late] });
  await app.get(OutboxService).flush();
  expect(app.get(Mail).messages).toMatchObject([placed]);
});

it('a write-only process routes to it, even while the app is still being built', async () => {
  const outbox = { repository: InMemoryOutboxRepository, config: { writeOnly: true } };
  const app = await boot({ imports: [root({ outbox, publisher: 'elsewhere' })], providers: [early, Mail] });
  expect(await app.get(OutboxService).find()).toMatchObject([{ destination: 'default' }, { destination: 'mail' }]);
});

it('a test can override it', async () => {
  const fake = new RecordingPublisher();
  const builder = Test.createTestingModule({ imports: [root()], providers: [Mail] });
  const app = await (await builder.overrideProvider(Mail).useValue(fake).compile()).init();
  await app.get(OutboxService).createMessage(placed, NO_TRANSACTION);
  await app.get(OutboxService).flush();
  await app.close();
  expect(fake.messages).toHaveLength(1);
});

@OutboxPublisher({ destination: 'fax', outbox: 'nowhere' })
class Stray extends RecordingPublisher {}

@Injectable({ scope: Scope.REQUEST })
@OutboxPublisher({ destination: 'fax' })
class Scoped extends RecordingPublisher {}

it.each<[string, Provider[], InboxOutboxModuleOptions, RegExp]>([
  ['a name that is taken', [Mail], { destinations: { mail: 'elsewhere' } }, /on Mail: there is already .* "mail"/],
  ['an outbox that does not exist', [Mail, Stray], {}, /on Stray: there is no outbox named "nowhere"/],
  ['a scoped publisher', [Scoped], {}, /on Scoped: .*default scope/],
  [
    'a factory that hides its class',
    [{ provide: 'x', useFactory: () => new Mail() }],
    { publisher: Mail },
    /the token/,
  ],
  ['a rule for no destination', [Mail], { routes: { a: 'mial' } }, /routes\.a names "mial"/],
  ['InboxPublisher without an inbox', [], { publisher: InboxPublisher }, /there is no inbox/],
])('%s stops the boot', async (_, providers, options, problem) => {
  await expect(boot({ imports: [root(options)], providers })).rejects.toThrow(problem);
});
