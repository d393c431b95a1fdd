import { afterEach, beforeEach, jest } from '@jest/globals';
import { configFields } from '../src/config/box-config.js';
import { section } from '../src/config/readers.js';
import { Outage } from '../src/engine/scheduling/outage.js';
import { Recipient, type RecipientSetup } from '../src/engine/scheduling/recipient.js';
import { Slots } from '../src/engine/scheduling/slots.js';
import { Reporter } from '../src/telemetry/reporter.js';

const quiet = { log: () => undefined, warn: () => undefined, error: () => undefined };

export const policy = section(configFields('inbox'))({}, 'config');

/** Puts `performance.now()` on a clock that only `pass` moves. */
export function useFakeClock() {
  beforeEach(() => void jest.useFakeTimers());
  afterEach(() => void jest.useRealTimers());
}

export const pass = (ms: number) => jest.advanceTimersByTime(ms);

export function recipient(pattern: string, slots = new Slots(5), setup: Partial<RecipientSetup> = {}) {
  const outage = new Outage(new Reporter('inbox:default', quiet, () => true), { subject: 'handler', name: pattern });
  const types = [{ pattern, source: null }];
  return new Recipient({ types, policy, slots, outage, rateLimit: undefined, messagesPerCall: 1, ...setup });
}

/** Makes one call that takes this long. */
export function call(to: Recipient, ms: number, tenant: string | null = null) {
  const slot = to.slots.take(to, tenant);
  pass(ms);
  to.slots.release(slot, { othersAreQuick: true });
}

/** Starts calls that go on running. */
export const occupy = (to: Recipient, count: number, tenant: string | null = null) =>
  Array.from({ length: count }, () => to.slots.take(to, tenant));

export const SIZES = { usual: 100, largest: 100 };
