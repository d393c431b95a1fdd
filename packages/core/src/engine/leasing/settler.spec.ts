import { expect, it, jest } from '@jest/globals';
import { useFakeClock } from '../../../test/recipients.fixture.js';
import type { StoredMessage } from '../../message/records.js';
import type { Outcome, Queue } from '../../store/requests.js';
import type { BoxContext } from '../context.js';
import { Lease } from './lease.js';
import { Settler } from './settler.js';

useFakeClock();

const nothing = () => undefined;

/** A settler that has been saving one small lease every 10 ms for a second. */
async function busySettler() {
  const queue = { leaseMs: 30_000 } as Queue;
  const answer = { refused: [], rewindTo: null as number | null };
  const settle = jest.fn(async () => answer);
  const context = { store: { settle }, reporter: { settled: nothing } } as unknown as BoxContext;
  const settler = new Settler(context, queue, { saved: nothing, ended: nothing, failed: nothing });
  /** Finishes a lease, and resolves to whether its outcomes were sent to the store at once. */
  const finish = async ({ count = 1, kind = 'done', urgent = false, collapseKey = null as string | null } = {}) => {
    const message = { seq: 1, key: 'k', collapseKey, body: Buffer.alloc(0) } as unknown as StoredMessage;
    const messages = Array<StoredMessage>(count).fill(message);
    const lease = new Lease(queue, 'token', messages, 0, 0, urgent);
    for (const each of messages) settler.add(lease, each, { kind, seq: 1 } as Outcome);
    await jest.advanceTimersByTimeAsync(0);
    return settler.unsaved === 0;
  };
  await jest.advanceTimersByTimeAsync(1);
  const first = await finish();
  for (let n = 0; n < 100; n++) await jest.advanceTimersByTimeAsync(10).then(() => finish());
  while (settler.unsaved > 0) await jest.advanceTimersByTimeAsync(1);
  return { settler, settle, answer, finish, first };
}

it('saves the first success at once, and steady ones several at a time', async () => {
  const { first, settle, finish, settler } = await busySettler();
  expect(first).toBe(true);
  expect(settle.mock.calls.length).toBeLessThan(30);
  expect(await finish()).toBe(false);
  await jest.advanceTimersByTimeAsync(40);
  expect(settler.unsaved).toBe(0);
});

it.each([
  ['a failure', { kind: 'retry' }],
  ['a message that is given back', { kind: 'release' }],
  ['a large lease', { count: 100 }],
  ['a message that was singled out', { urgent: true }],
  ['a message that a newer one with its collapse key may be waiting for', { collapseKey: 'c' }],
])('does not hold back %s', async (_, lease) => {
  expect(await (await busySettler()).finish(lease)).toBe(true);
});

it('saves what it has held back when it is told to hurry', async () => {
  const { settler, finish } = await busySettler();
  await finish();
  settler.hurry();
  await jest.advanceTimersByTimeAsync(0);
  expect([settler.unsaved, await finish()]).toEqual([0, true]);
});

it('holds nothing back for a while after a message has waited for its key', async () => {
  const { answer, finish } = await busySettler();
  answer.rewindTo = 7;
  await finish();
  await jest.advanceTimersByTimeAsync(40);
  expect([await finish(), await finish()]).toEqual([true, true]);
});
