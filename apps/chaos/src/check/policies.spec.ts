import { describe, expect, it } from '@jest/globals';
import type { Call } from '../workload/calls.js';
import { compareDeadLetters, type DeadLetter } from './dead-letters.js';
import { checkLimits } from './limits.js';

describe('the check of limits, for 20 calls a second and 2 slots', () => {
  const burst = (count: number, at: number, pid = 1, name: Call['name'] = 'gateway'): Call[] =>
    Array.from({ length: count }, () => ({ name, pid, at, running: 1 }));
  const everySecond = (count: number) => [0, 1, 2, 3, 4].flatMap((second) => burst(count, second * 1000));

  it('accepts the full rate, for each name', () => {
    const calls = [...everySecond(20), ...burst(20, 0, 1, 'partner')];
    expect(checkLimits(calls)).toEqual({ limitedCalls: 120, busiestPeriod: 20, overRate: 0, overConcurrency: 0 });
  });

  it('accepts as many late calls of a process as it has slots, and no more', () => {
    const beside = (late: number) => checkLimits([...burst(20 + late, 0, 1), ...burst(2, 500, 2)]).overRate;
    expect([beside(2), beside(3)]).toEqual([0, 1]);
  });

  it('finds a limit that each replica keeps only for itself', () => {
    expect(checkLimits([...burst(20, 900, 2), ...burst(20, 0, 1)]).overRate).toBeGreaterThan(0);
  });

  it('finds one call too many in every second', () => {
    expect(checkLimits(everySecond(21)).overRate).toBeGreaterThan(0);
  });

  it('finds a call that had no slot', () => {
    const calls = [2, 3].map((running): Call => ({ name: 'partner', pid: 1, at: 0, running }));
    expect(checkLimits(calls).overConcurrency).toBe(1);
  });
});

describe('the check of dead letters', () => {
  const timeouts = (count: number, ms = 300) =>
    Array.from({ length: count }, () => ({ name: 'AttemptTimeoutError', message: `Not within ${ms} ms.` }));
  const hanging: DeadLetter = { id: 'a', eventType: 'hanging', attempts: 3, errors: timeouts(3), livedMs: 900 };
  const throttled: DeadLetter = { id: 'b', eventType: 'throttled', attempts: 1, errors: [], livedMs: 600 };

  it('accepts dead letters that followed their policy', () => {
    expect(compareDeadLetters(['a', 'b'], [throttled, hanging])).toEqual({ doomed: 2, unaccounted: 0, offPolicy: 0 });
  });

  it('finds one that is missing, one that is there twice, and one that was never committed', () => {
    expect(compareDeadLetters(['a', 'c'], [hanging, hanging, throttled]).unaccounted).toBe(3);
  });

  it.each<[string, DeadLetter]>([
    ['too few attempts', { ...hanging, attempts: 2, errors: timeouts(2) }],
    ['too many attempts', { ...hanging, attempts: 4, errors: timeouts(4) }],
    ["the box's timeout", { ...hanging, errors: timeouts(3, 6000) }],
    ['too short a deferral in the inbox', { ...throttled, livedMs: 599 }],
    ['too short a deferral in the outbox', { ...throttled, eventType: 'refused', livedMs: 599 }],
  ])('finds %s', (_, letter) => {
    expect(compareDeadLetters([letter.id], [letter]).offPolicy).toBe(1);
  });
});
