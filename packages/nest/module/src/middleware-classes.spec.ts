import { expect, it } from '@jest/globals';
import { Inject, Injectable } from '@nestjs/common';
import { InMemoryInboxRepository, InMemoryOutboxRepository, runUntilIdle } from '../../../testing/src/index.js';
import { useApps } from '../test/app.fixture.js';
import {
  InboxOutboxModule,
  InboxPublisher,
  InboxService,
  NO_TRANSACTION,
  OutboxService,
  type ContextCarrier,
  type InboxMiddleware,
  type InboxOutboxModuleOptions,
  type OutboxMiddleware,
} from './index.js';

const boot = useApps();

const forge = (middleware: any[], context?: InboxOutboxModuleOptions['context']) =>
  InboxOutboxModule.forRoot({
    outbox: { repository: new InMemoryOutboxRepository(), middleware },
    inbox: { repository: new InMemoryInboxRepository(), middleware },
    publisher: InboxPublisher,
    context,
    lifecycle: { autoStart: false },
  });

it('takes carriers and middleware as classes, which may be providers and depend on a box', async () => {
  const steps: unknown[] = [];
  class Region implements ContextCarrier {
    capture = () => ({ region: 'eu' });
    restore = <Result>({ region }: Record<string, string>, next: () => Result) => (steps.push(region), next());
  }
  @Injectable()
  class Provided implements InboxMiddleware, OutboxMiddleware {
    calls = 0;
    use(_message: unknown, _context: unknown, next: () => Promise<unknown>) {
      this.calls++;
      return next();
    }
  }
  @Injectable()
  class Built {
    constructor(@Inject(OutboxService) readonly outbox: OutboxService) {}
    use = (_message: unknown, _context: unknown, next: () => Promise<unknown>) => (
      steps.push(this.outbox.kind),
      next()
    );
  }
  function plain(_message: unknown, _context: unknown, next: () => Promise<unknown>) {
    steps.push('plain');
    return next();
  }
  const app = await boot({ imports: [forge([Provided, Built, plain], Region)], providers: [Provided] });
  const [outbox, inbox] = [app.get(OutboxService), app.get(InboxService)];
  inbox.registerHandler('*', () => steps.push('handler'));
  await outbox.createMessage({ eventType: 'a', payload: 1 }, NO_TRANSACTION);
  await runUntilIdle(outbox, inbox);
  expect(steps).toEqual(['eu', 'outbox', 'plain', 'eu', 'outbox', 'plain', 'handler']);
  expect(app.get(Provided).calls).toBe(2);
});

it('does not boot with a class that is no middleware or carrier, or cannot be built', async () => {
  class Empty {
    other() {}
  }
  class Needy {
    constructor(@Inject('missing') readonly missing: unknown) {}
    use() {}
  }
  await expect(boot({ imports: [forge([Empty])] })).rejects.toThrow(/outbox.middleware\[0\] is an object/);
  await expect(boot({ imports: [forge([Needy])] })).rejects.toThrow(/could not build Needy for outbox.middleware\[0\]/);
  await expect(boot({ imports: [forge([], Empty as never)] })).rejects.toThrow(/context\[0\] is an object/);
});
