import { setTimeout as sleep } from 'node:timers/promises';
import { payloadOf, settingOf } from '../system.js';
import { eventForge, TUNED } from '../systems/event-forge.js';
import { fillWithCopies } from './fill-with-copies.js';
import { startReplica, type Question } from './replica.js';
import { drain, fill, MESSAGES, Meter, SMALL_HEAP_MEGABYTES, type Workload } from './workload.js';

const CONCURRENCY = 32;
const CALL_MS = 20;
const LARGE_MESSAGES = 500;
const SHARED_MESSAGES = 6 * MESSAGES;

const largePayloads: Workload = {
  contenders: ['event-forge'],
  heapMegabytes: SMALL_HEAP_MEGABYTES,
  async prepare({ store, contender, url }) {
    const queue = await store.open(contender, url, false);
    await fill(queue, LARGE_MESSAGES, (n) => payloadOf(n, undefined, 1024 * 1024 - 100), 4);
  },
  async run({ store, contender, url, seconds }) {
    return drain(await store.open(contender, url, false), {
      stored: LARGE_MESSAGES,
      expected: LARGE_MESSAGES,
      seconds,
    });
  },
};

const slowPublisher: Workload = {
  contenders: ['steady', 'one-in-1000-takes-5s'],
  preparedBy: () => 'steady',
  prepare: async ({ store, url }) => fill(await store.open('event-forge', url, false), MESSAGES / 2),
  async run({ contender, url, seconds }) {
    const system = await eventForge({ ...TUNED, concurrency: CONCURRENCY })(settingOf(url));
    const meter = new Meter(Infinity);
    const startedAt = performance.now();
    const calls = new Set<{ from: number }>();
    let busyMs = 0;
    await system.consume(async ({ n }) => {
      const call = { from: performance.now() };
      calls.add(call);
      await sleep(contender !== 'steady' && n % 1000 === 999 ? 5000 : CALL_MS);
      calls.delete(call);
      busyMs += performance.now() - call.from;
      meter.add();
    });
    const perSecond = await meter.perSecond(seconds * 2);
    for (const { from } of calls) busyMs += performance.now() - from;
    return {
      perSecond,
      percentOfIdeal: (100 * perSecond) / ((CONCURRENCY * 1000) / CALL_MS),
      percentOfSlotsBusy: (100 * busyMs) / (CONCURRENCY * (performance.now() - startedAt)),
    };
  },
};

const sum = (counts: readonly number[]): number => counts.reduce((total, count) => total + count);

const replicas: Workload = {
  contenders: ['1', '8'],
  preparedBy: () => '1',
  prepare: ({ url }) => fillWithCopies(url, SHARED_MESSAGES, 'ready'),
  async run({ contender, url, seconds }) {
    const relays = await Promise.all(Array.from({ length: Number(contender) }, () => startReplica(url)));
    const ask = (question: Question): Promise<number[]> =>
      Promise.all(relays.map((relay) => relay.ask(question) as Promise<number>));
    const countsAt = async (wanted: number): Promise<number[]> => {
      const deadline = performance.now() + seconds * 4000;
      for (;;) {
        await sleep(100);
        const counts = await ask('count');
        if (sum(counts) >= wanted || performance.now() > deadline) return counts;
      }
    };
    await ask('start');
    // Each new process has to compile its code first. That is not a cost of sharing a queue, so it is not measured.
    const before = await countsAt(SHARED_MESSAGES / 2);
    const startedAt = performance.now();
    const counts = (await countsAt(SHARED_MESSAGES * 0.95)).map((count, index) => count - (before[index] ?? 0));
    return {
      perSecond: (sum(counts) * 1000) / (performance.now() - startedAt),
      smallestSharePercent: (100 * Math.min(...counts)) / sum(counts),
    };
  },
};

export const scale = { 'slow-publisher': slowPublisher, 'large-payloads': largePayloads, replicas };
