// Calls Event Forge from inside requests, and prints which request each callback found itself in.
import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../libs/local-server/src/index.js';

const storage = new AsyncLocalStorage<string>();
// This is the context library under typeorm-transactional's default driver.
const requireBesideLibrary = createRequire(createRequire(import.meta.url).resolve('typeorm-transactional'));
const namespace = requireBesideLibrary('cls-hooked').createNamespace('requests');

const inRequest = <Result>(name: string, work: () => Result): Result =>
  namespace.runAndReturn(() => (namespace.set('user', name), storage.run(name, work)));

const seen: Record<string, string[]> = {};

/** Notes what the context holds, and then leaves values in it for the next callback to find. */
function look(where: string): undefined {
  (seen[where] ??= []).push(...[storage.getStore(), namespace.get('user')].filter(Boolean));
  storage.enterWith(`left by ${where}`);
  if (namespace.active) namespace.set('user', `left by ${where}`);
}

async function attempt(where: string): Promise<void> {
  look(where);
  await sleep(1);
  if (storage.getStore() !== `left by ${where}`) seen[where]?.push('its own value was lost');
}

// A module that is loaded on demand is first imported inside a request.
const { InboxService, NO_TRANSACTION, OutboxService } = await inRequest('importer', () => import('event-forge/core'));
const { InMemoryInboxRepository, InMemoryOutboxRepository } = await import('event-forge/testing');

const shared = {
  logger: { log() {}, warn() {}, error() {} },
  config: { concurrency: 1, maxRetries: 0 },
  onError: () => look('onError'),
  hooks: { onStart: () => look('onStart'), onStop: () => look('onStop') },
};
const publisher = {
  connect: () => look('connect'),
  publish: () => attempt('publish'),
  close: () => look('close'),
};
const consumer = {
  start: () => (look('consumer.start'), void setTimeout(look, 1, "consumer's timer")),
  stop: () => look('consumer.stop'),
};
const [outbox, inbox] = inRequest('maker', () => [
  new OutboxService({
    ...shared,
    repository: new InMemoryOutboxRepository(),
    publisher: () => (look('publisher factory'), publisher),
    hooks: { ...shared.hooks, loadPayload: () => look('loadPayload') },
  }),
  new InboxService({ ...shared, repository: new InMemoryInboxRepository(), consumers: [consumer] }),
]);
// The consumer's timer belongs to the consumer's own context.
const ownValue = 'left by consumer.start';

inbox.registerHandler('e', () => attempt('handler'), { name: 'first' });
inbox.registerHandler('e', () => attempt('handler without a transaction'), { name: 'second', transactional: false });
inbox.registerHandler('e', () => Promise.reject(new Error('declined')), { name: 'third' });
let finished = 0;
for (const box of [outbox, inbox, outbox, inbox]) {
  box.events$.subscribe(({ type }) => {
    look('events$');
    if (type === 'done' || type === 'dead') finished++;
  });
}

let written = 0;
async function write(): Promise<string> {
  const input = { eventType: 'e', payload: {}, key: 'k' };
  const received = { eventType: 'e', payload: {}, source: 's', messageId: `m${++written}` };
  await inbox.receiveMessages([received, received]);
  return (await outbox.createMessage(input, NO_TRANSACTION)).id;
}

const callers: (string | undefined)[] = [];
const request = (name: string, work: () => Promise<unknown>) =>
  inRequest(name, async () => {
    await work();
    callers.push(storage.getStore() === name && namespace.get('user'));
  });

await request('reader', () => outbox.stats());
await request('hurrier', async () => outbox.processNow(await write()));
await request('flusher', () =>
  Promise.all([write(), write()]).then(() => Promise.all([outbox.flush(), inbox.flush()])),
);
await request('starter', () => Promise.all([outbox.startPolling(), inbox.startPolling()]));
await request('writer', () => Promise.all([write(), write()]));
await until(() => finished === written * 4 && "consumer's timer" in seen);
await request('closer', () => Promise.all([outbox.close(), inbox.close()]));

seen["consumer's timer"] = seen["consumer's timer"]!.filter((value) => value !== ownValue);
console.log(JSON.stringify({ seen, callers }));
