import { expect, it, jest } from '@jest/globals';
import { pass, useFakeClock } from '../../../test/recipients.fixture.js';
import { IsolationGate } from './isolation-gate.js';

useFakeClock();

const dispatcher = () => undefined;

it('lets one suspect run at a time, and holds back no other work for it', () => {
  const gate = new IsolationGate();
  const other = jest.fn();
  gate.enter();
  expect(gate.suspectInMs(dispatcher, false)).toBe(0);
  const end = gate.startSuspect();
  expect([gate.closed, gate.suspectInMs(other, true)]).toEqual([false, Infinity]);
  end();
  expect([other.mock.calls.length, gate.suspectInMs(other, false)]).toEqual([1, 0]);
});

it("stays closed throughout a suspect's last chance, and makes up for that afterwards", () => {
  const gate = new IsolationGate();
  const wake = jest.fn();
  const leave = gate.enter();
  expect([gate.close(wake), gate.suspectInMs(wake, false)]).toEqual([false, 500]);
  leave();
  expect([wake.mock.calls.length, gate.suspectInMs(dispatcher, true)]).toEqual([1, 500]);
  expect([gate.suspectInMs(wake, false), gate.close(wake)]).toEqual([0, true]);
  pass(10_000);
  expect(gate.closed).toBe(true);
  gate.reopen(wake);
  expect([gate.closed, gate.suspectInMs(wake, false), gate.suspectInMs(wake, true)]).toEqual([false, 90_000, 0]);
});

it('does not wait out a call that hangs, but tries for twice as long after nine times the pause', () => {
  const gate = new IsolationGate();
  gate.enter();
  for (const drainMs of [500, 1000, 2000]) {
    expect([gate.suspectInMs(dispatcher, false), gate.close(dispatcher), gate.opensInMs]).toEqual([0, false, drainMs]);
    pass(drainMs);
    expect([gate.closed, gate.suspectInMs(dispatcher, false)]).toEqual([false, drainMs * 9]);
    pass(drainMs * 9);
  }
});
