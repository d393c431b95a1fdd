import { expect, it, jest } from '@jest/globals';
import { pass, useFakeClock } from '../../../test/recipients.fixture.js';
import { IsolationGate } from './isolation-gate.js';

useFakeClock();

const dispatcher = () => undefined;

it('starts a suspect as soon as the running work has ended, and keeps other work out meanwhile', () => {
  const gate = new IsolationGate();
  const wake = jest.fn();
  const leave = gate.enter();
  expect([gate.ask(wake, false), gate.closed]).toEqual([200, true]);
  leave(true);
  expect([wake.mock.calls.length, gate.ask(wake, false)]).toEqual([1, 0]);
  gate.startSuspect();
  expect(gate.ask(dispatcher, true)).toBe(Infinity);
});

it.each([5, 3000])(
  'beside a call that hangs, suspects of %i ms close it for a tenth of the time at most',
  (suspectMs) => {
    const gate = new IsolationGate();
    gate.enter();
    let [closedMs, longestMs, closedForMs, suspects, endsAt] = [0, 0, 0, 0, 0];
    let end: (() => void) | undefined;
    for (let now = 0; now < 120_000; now += 5, pass(5)) {
      if (end && now >= endsAt) end = void end();
      if (!end && gate.ask(dispatcher, false) === 0)
        [end, endsAt, suspects] = [gate.startSuspect(), now + suspectMs, suspects + 1];
      closedForMs = gate.closed ? closedForMs + 5 : 0;
      closedMs += gate.closed ? 5 : 0;
      longestMs = Math.max(longestMs, closedForMs);
    }
    expect(closedMs / 120_000).toBeLessThan(0.105);
    expect(longestMs).toBeLessThanOrEqual(600);
    expect(suspects).toBeGreaterThanOrEqual(suspectMs === 5 ? 1000 : 30);
  },
);

it('hardly pauses between suspects in a process that has nothing else to do', () => {
  const gate = new IsolationGate();
  gate.ask(dispatcher, false);
  const end = gate.startSuspect();
  pass(410);
  end();
  expect([gate.ask(dispatcher, false), gate.closed]).toEqual([15, false]);
});

it("waits longer each time for the others to end before a suspect's last chance, and lets them work in between", () => {
  const gate = new IsolationGate();
  const leave = gate.enter();
  expect([gate.insist(dispatcher), gate.ask(dispatcher, false)]).toEqual([false, 500]);
  pass(500);
  expect([gate.closed, gate.ask(dispatcher, false)]).toEqual([false, 4500]);
  pass(4500);
  expect([gate.insist(dispatcher), gate.ask(dispatcher, false)]).toEqual([false, 1000]);
  leave(true);
  expect([gate.ask(dispatcher, false), gate.insist(dispatcher)]).toEqual([0, true]);
  pass(10_000);
  expect(gate.closed).toBe(true);
  gate.reopen(dispatcher);
  gate.enter();
  expect([gate.closed, gate.ask(dispatcher, false)]).toEqual([false, 90_000]);
});
