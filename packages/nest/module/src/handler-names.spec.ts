import { expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { InMemoryInboxRepository } from 'event-forge/testing';
import { useApps } from '../test/app.fixture.js';
import { InboxHandler, InboxOutboxModule, InboxService, type InboxHandlerOptions } from './index.js';

const boot = useApps();

/** Boots an app with these two handlers, and gives its warnings. */
async function start(billing: InboxHandlerOptions, mail: InboxHandlerOptions) {
  @Injectable()
  class Orders {
    @InboxHandler(billing)
    bill() {}
    @InboxHandler(mail)
    mail() {}
  }
  const warnings: string[] = [];
  const logger = { log() {}, error() {}, warn: (line: string) => warnings.push(line) };
  const options = { inbox: { repository: InMemoryInboxRepository }, lifecycle: { autoStart: false } };
  const app = await boot({ imports: [InboxOutboxModule.forRoot(options)], providers: [Orders] }, logger);
  return { warnings, inbox: app.get(InboxService) };
}

it.each([
  ['order.placed', 'order.placed'],
  ['order.*', 'order.placed'],
  ['order.placed', '*'],
  ['order.*', '*.placed'],
  ['o*x*d', 'order.*y*.placed'],
])('one warning at boot names the handlers of %s and %s that have default names', async (one, other) => {
  const { warnings } = await start({ eventType: one }, { eventType: ['user.left', other] });
  expect(warnings).toEqual([expect.stringMatching(/"Orders\.bill", "Orders\.mail".*minifier.*name option/)]);
});

it.each<[string, InboxHandlerOptions, InboxHandlerOptions]>([
  ['have names', { eventType: 'a', name: 'Orders.bill' }, { eventType: 'a', name: 'mail' }],
  ['have different types', { eventType: 'a' }, { eventType: 'b*' }],
  ['have patterns that begin differently', { eventType: 'order.*' }, { eventType: 'user.*' }],
  ['have patterns that end differently', { eventType: '*.placed' }, { eventType: '*.paid' }],
  ['have different sources', { eventType: 'a', source: 'shop' }, { eventType: 'a', source: 'bank' }],
])('there is no warning if the handlers %s', async (_, one, other) => {
  expect((await start(one, other)).warnings).toEqual([]);
});

it('each handler without a name is warned of once, also if it is registered later', async () => {
  const { warnings, inbox } = await start({ eventType: 'a', name: 'billing' }, { eventType: 'a' });
  inbox.registerHandler('a', function audit() {});
  await inbox.flush();
  expect(warnings.map((line) => line.match(/".*?"/g))).toEqual([['"Orders.mail"'], ['"a audit"']]);
});
