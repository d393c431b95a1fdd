import { expect, it } from '@jest/globals';
import { Inject, Injectable, Scope, type Provider } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { InMemoryOutboxRepository } from 'event-forge/testing';
import { useApps } from '../test/app.fixture.js';
import { BoxRegistry, Deferrable, InboxOutboxModule, NO_TRANSACTION, OutboxService } from './index.js';
import type { OutboxMessage } from './index.js';

const boot = useApps();
const root = (name?: string) => InboxOutboxModule.forRoot({ name, outbox: { repository: InMemoryOutboxRepository } });
const alone = { transaction: NO_TRANSACTION };

abstract class Mailer {
  readonly sent: string[] = [];

  @Deferrable({ name: 'mail.send' })
  send(to: string) {
    this.sent.push(to);
  }
}
class Smtp extends Mailer {}

it.each<[string, Provider[]]>([
  ['useClass', [{ provide: Mailer, useClass: Smtp }]],
  ['useValue', [{ provide: Mailer, useValue: new Smtp() }]],
  ['useFactory', [{ provide: Mailer, useFactory: () => new Smtp() }]],
  ['useExisting', [{ provide: Mailer, useExisting: Smtp }, Smtp]],
])('a call reaches the provider that %s gives, through any outbox', async (_, providers) => {
  const app = await boot({ imports: [root(), root('billing')], providers });
  for (const name of ['default', 'billing']) {
    const outbox = app.get(BoxRegistry).outbox(name);
    await outbox.schedule(Mailer, alone).send(name);
    await outbox.flush();
  }
  expect(app.get(Mailer).sent).toEqual(['default', 'billing']);
});

it('a request-scoped provider is made for each call, with the message as its request', async () => {
  const seen: unknown[] = [];
  @Injectable({ scope: Scope.REQUEST })
  class Report {
    constructor(@Inject(REQUEST) private readonly request: OutboxMessage) {}

    @Deferrable()
    build() {
      seen.push(this.request.metadata.tenant);
    }
  }
  const outbox = (await boot({ imports: [root()], providers: [Report] })).get(OutboxService);
  for (const tenant of ['a', 'b']) await outbox.schedule(Report, { ...alone, key: 'k', metadata: { tenant } }).build();
  await outbox.flush();
  expect(seen).toEqual(['a', 'b']);
});

it('a factory that hides its class stops the boot', async () => {
  const module = InboxOutboxModule.forRoot({
    outbox: { repository: InMemoryOutboxRepository },
    publisher: 'elsewhere',
  });
  const providers = [{ provide: 'mail', useFactory: () => new Smtp() }];
  await expect(boot({ imports: [module], providers })).rejects.toThrow(/a factory makes Smtp/);
});
