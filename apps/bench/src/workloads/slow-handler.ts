import { setTimeout as sleep } from 'node:timers/promises';
import type { InboxMessage } from 'event-forge';
import { payloadOf, type Payload } from '../system.js';
import { inboxOn, receivedOf } from '../systems/event-forge.js';
import { missingOf, Probes } from './probes.js';
import type { Workload } from './workload.js';

const SLOW_CALL_MS = 2000;
/** As many as an inbox has by default, so that the slow handler does the same work with and without its own. */
const OWN_SLOTS = 5;
const WARM_UP_MS = 1000;
/** The slow handler's backlog, for each second that is timed. It is many times what the handler gets through. */
const BACKLOG_PER_SECOND = 100;
/** Keeps the ids of the slow messages apart from those of the fast ones. */
const FIRST_SLOW = 1_000_000;

/** The delay of a fast handler's messages in an inbox with default settings, beside a slow handler's backlog. */
export const slowHandler: Workload = {
  contenders: ['unloaded', 'no-settings', 'own-concurrency'],
  async run({ store, contender, url, seconds }) {
    const repository = store.repository('inbox', url);
    const { inbox } = await inboxOn(repository, {});
    const transactional = repository.capabilities.transactions === true;
    const probes = new Probes((n) => inbox.receiveMessage(receivedOf(payloadOf(n), 'fast')));
    const slowDone = new Set<number>();
    let slowCallMs = SLOW_CALL_MS;
    inbox.registerHandler('fast', ({ payload }: InboxMessage<Payload>) => probes.reached('handler', payload.n), {
      name: 'fast',
      transactional,
    });
    inbox.registerHandler(
      'slow',
      async ({ payload }: InboxMessage<Payload>) => {
        await sleep(slowCallMs);
        slowDone.add(payload.n);
      },
      { name: 'slow', transactional, ...(contender === 'own-concurrency' && { concurrency: OWN_SLOTS }) },
    );
    await inbox.startPolling();
    await probes.sendFor(WARM_UP_MS);
    await probes.missingAt('handler');

    const untimed = probes.sent;
    const backlog = contender === 'unloaded' ? 0 : Math.ceil(BACKLOG_PER_SECOND * seconds);
    await inbox.receiveMessages(
      Array.from({ length: backlog }, (_, n) => receivedOf(payloadOf(FIRST_SLOW + n), 'slow')),
    );
    await probes.sendFor(seconds * 1000);
    const fastMissing = await probes.missingAt('handler');
    const slowCalls = slowDone.size;

    // The calls stay slow until the last timed message has arrived. The rest of the backlog is only checked.
    slowCallMs = 0;
    const missing = fastMissing + (await missingOf(backlog, () => slowDone.size));
    return { delayMs: probes.delaysTo('handler', untimed), slowCalls, missing };
  },
};
