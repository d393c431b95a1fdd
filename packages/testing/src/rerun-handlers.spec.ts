import { expect, it } from '@jest/globals';
import { InboxService, OutboxService } from '../../core/src/index.js';
import { InboxOutboxModule } from '../../nest/module/src/index.js';
import { handle, useApps } from '../../nest/module/test/app.fixture.js';
import { InMemoryInboxRepository, InMemoryOutboxRepository, RecordingPublisher, rerunHandlers } from './index.js';

const boot = useApps();

async function start() {
  const boxes = InboxOutboxModule.forRoot({
    outbox: { repository: new InMemoryOutboxRepository() },
    inbox: { repository: new InMemoryInboxRepository() },
    publisher: new RecordingPublisher(),
    lifecycle: { autoStart: false },
  });
  const app = await boot({ imports: [boxes] });
  return { app, inbox: app.get(InboxService), outbox: app.get(OutboxService), stop: rerunHandlers(app) };
}

it('repeats what a handler does outside its transaction, and nothing that it does inside', async () => {
  const { app, inbox, outbox, stop } = await start();
  const runs: unknown[] = [];
  inbox.registerHandler('paid', async ({ payload }: any, { attempt }) => {
    runs.push({ ...payload, attempt });
    payload.eventType = 'changed';
    await outbox.createMessage({ eventType: 'billed', payload: {} });
  });
  expect(await handle(app, 'paid')).toEqual({ done: 1, retrying: 0, deferred: 0, dead: 0 });
  expect(runs).toEqual(Array(2).fill({ eventType: 'paid', attempt: 1 }));
  expect(await outbox.find()).toHaveLength(1);

  stop();
  await handle(app, 'paid');
  expect(runs).toHaveLength(3);
});

it('repeats a batch handler and one without a transaction, but not a run that failed', async () => {
  const { app, inbox } = await start();
  const runs: string[] = [];
  inbox.registerHandler('paid', async () => void runs.push('batch'), { name: 'batch', batch: true });
  inbox.registerHandler('paid', () => runs.push('plain'), { name: 'plain', transactional: false });
  inbox.registerHandler('paid', () => Promise.reject(new Error(String(runs.push('failing')))), { name: 'failing' });
  expect(await handle(app, 'paid')).toMatchObject({ retrying: 1 });
  expect(runs).toEqual(['batch', 'batch', 'plain', 'plain', 'failing']);
});

it('fails the attempt of a handler that cannot run a second time', async () => {
  const { app, inbox } = await start();
  let isCharged = false;
  inbox.registerHandler('paid', () => {
    if (isCharged) throw new Error('Already charged.');
    isCharged = true;
  });
  expect(await handle(app, 'paid')).toMatchObject({ done: 0, retrying: 1 });
});

it('refuses a target without an inbox', async () => {
  const { outbox } = await start();
  expect(() => rerunHandlers(outbox)).toThrow('rerunHandlers found no inbox.');
  expect(() => rerunHandlers({} as never)).toThrow('rerunHandlers takes a Nest app');
});
