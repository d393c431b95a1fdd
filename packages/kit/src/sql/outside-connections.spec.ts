import { afterEach, beforeEach, expect, jest, test } from '@jest/globals';
import { StoreUnavailableError } from '../../../core/src/index.js';
import { OutsideConnections, type ConnectionRequest } from './outside-connections.js';
import { inTurnForSchema } from './setup.js';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

const after = (ms: number) => new Promise<void>((resolve) => setTimeout(resolve, ms));

function connections({ held = true } = {}) {
  const open = new Set<object>();
  const server = { attempts: 0, most: 0, refusal: undefined as (() => Promise<never>) | undefined };
  const close = (client: object) => void open.delete(client);
  const shared = new OutsideConnections<object, string>({ disconnect: async (one) => close(one), destroy: close }, 100);
  if (held) shared.holders.add('store');
  async function connect() {
    server.attempts++;
    await server.refusal?.();
    const client = {};
    server.most = Math.max(server.most, open.add(client).size);
    return client;
  }
  /** Starts a call that takes `ms`, and returns an object that will show how it ended. */
  function call(ms: number, request: Partial<ConnectionRequest<object>> = {}) {
    const state = { ended: '' };
    shared
      .use({ connect, timeoutMs: 10_000, waitMs: 10_000, ...request }, () => after(ms))
      .then(
        () => (state.ended = 'done'),
        (error: unknown) => (state.ended = (error as Error).message),
      );
    return state;
  }
  const calls = (count: number, ms: number) => Array.from({ length: count }, () => call(ms));
  return { shared, open, server, call, calls };
}

const endings = (states: { ended: string }[]) => [...new Set(states.map(({ ended }) => ended))];

test('quick calls share one connection, and a flood of them gets five', async () => {
  const { server, calls } = connections();
  const few = calls(20, 2);
  await jest.advanceTimersByTimeAsync(100);
  expect([endings(few), server.most]).toEqual([['done'], 1]);
  const flood = calls(200, 50);
  await jest.advanceTimersByTimeAsync(5000);
  expect([endings(flood), server.most]).toEqual([['done'], 5]);
});

test('however many calls are stuck, another gets through, and their connections are closed afterwards', async () => {
  const { open, call, calls } = connections();
  calls(12, 9000);
  const healthy = call(1);
  await jest.advanceTimersByTimeAsync(1300);
  expect([healthy.ended, open.size]).toEqual(['done', 13]);
  await jest.advanceTimersByTimeAsync(45_000);
  expect(open.size).toBe(1);
});

test('with no holder, each call gets a new connection at once, and closes it', async () => {
  const { open, server, call, calls } = connections({ held: false });
  call(9000);
  const others = calls(20, 10);
  await jest.advanceTimersByTimeAsync(60);
  expect([endings(others), server.attempts, server.most, open.size]).toEqual([['done'], 21, 5, 1]);
});

test('a server that takes no further connection is asked once a second, and the error says why', async () => {
  const { server, call } = connections();
  call(9000);
  await jest.advanceTimersByTimeAsync(0);
  server.refusal = () => Promise.reject(new Error('too many clients'));
  const waiting = call(1, { waitMs: 2000 });
  await jest.advanceTimersByTimeAsync(2000);
  expect([waiting.ended, server.attempts]).toEqual([expect.stringMatching(/2000 ms.*too many clients/), 3]);
});

test('one failure to connect fails only its own call', async () => {
  const { call, calls } = connections();
  const unlucky = call(1, { connect: () => Promise.reject(new Error('reset')) });
  const others = calls(5, 1);
  await jest.advanceTimersByTimeAsync(50);
  expect([unlucky.ended, endings(others)]).toEqual(['reset', ['done']]);
});

test('an outage fails the waiting calls together, except one with a longer timeout', async () => {
  const { server, call } = connections();
  server.refusal = () => after(50).then(() => Promise.reject(new Error('no answer')));
  const hasty = Array.from({ length: 20 }, () => call(1, { timeoutMs: 50, waitMs: undefined }));
  const patient = call(1);
  await jest.advanceTimersByTimeAsync(99);
  server.refusal = undefined;
  await jest.advanceTimersByTimeAsync(10);
  expect([endings(hasty), patient.ended]).toEqual([['no answer'], 'done']);
});

test("a call keeps its own deadline behind another's connect that hangs", async () => {
  const { call } = connections();
  call(1, { connect: () => new Promise(() => {}) });
  const waiting = call(1, { waitMs: 300 });
  await jest.advanceTimersByTimeAsync(300);
  expect(waiting.ended).toContain('300 ms');
});

test('the last holder to leave closes the connections', async () => {
  const { shared, open, call } = connections();
  shared.holders.add('other');
  call(1);
  await jest.advanceTimersByTimeAsync(5);
  await shared.leave('other');
  expect(open.size).toBe(1);
  await shared.leave('store');
  expect(open.size).toBe(0);
});

test("a schema's stores take turns, and pass on only an outage", async () => {
  const [pool, story] = [{}, [] as string[]];
  const turn = (schema: string, name: string, error?: Error) =>
    inTurnForSchema(pool, schema, async () => {
      story.push(name);
      await after(10);
      if (error) throw error;
    }).catch((thrown: unknown) => story.push(`${name}: ${(thrown as Error).message}`));
  void turn('a', 'first', new Error('rights'));
  void turn('a', 'second', new StoreUnavailableError('down'));
  void turn('a', 'third');
  void turn('b', 'other');
  await jest.advanceTimersByTimeAsync(0);
  expect(story.splice(0)).toEqual(['first', 'other']);
  await jest.advanceTimersByTimeAsync(50);
  expect(story.splice(0).sort()).toEqual(['first: rights', 'second', 'second: down', 'third: down']);
  void turn('a', 'later');
  expect(story).toEqual(['later']);
});
