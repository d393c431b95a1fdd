import { describe, expect, it } from '@jest/globals';
import { InvalidInputError } from '../../core/src/index.js';
import { TestClock } from './test-clock.js';

describe('TestClock', () => {
  it('moves only when it is advanced', () => {
    const clock = new TestClock(new Date(1000));
    expect(clock.now()).toBe(1000);
    clock.advance(500);
    expect(clock.now()).toBe(1500);
  });

  it('starts at the real time by default', () => {
    const before = Date.now();
    const start = new TestClock().now();
    expect(start).toBeGreaterThanOrEqual(before);
    expect(start).toBeLessThanOrEqual(Date.now());
  });

  it.each([-1, NaN, Infinity])('refuses to advance by %p', (ms) => {
    expect(() => {
      new TestClock().advance(ms);
    }).toThrow(InvalidInputError);
  });

  it('refuses to start at an invalid date', () => {
    expect(() => new TestClock(new Date('never'))).toThrow('start is Invalid Date');
  });
});
