// What a seed decides: a box's settings, the steps of a run, and the messages that it writes.
import type { BoxConfig } from 'event-forge/core';
import type { MessageInput } from '../../packages/core/src/internal.js';
import type { Random } from './random.js';

const FAULTS = ['fails', 'fails for good', 'asks to wait', 'is away', 'loses its answer', 'is slow'] as const;
/** How a publisher or handler answers one attempt. A slow one goes on to the next answer once it is let go. */
export type Answer = (typeof FAULTS)[number] | 'succeeds';

const OPTIONAL_STEPS = [
  'writeAndRollBack',
  'writeAndCommitLater',
  'writeNewerValue',
  'releaseSlowCall',
  'togglePolling',
  'togglePause',
  'processNow',
  'pull',
  'cancel',
  'resolve',
  'replayDeadLetters',
  'replayHistory',
  'sweep',
  'erase',
] as const;
export type StepName = (typeof OPTIONAL_STEPS)[number] | 'write' | 'flush';

export const FAMILIES = ['order', 'price'] as const;
export const KEYS = ['a', 'b'] as const;
const TENANTS = ['north', 'south', 'east'] as const;
export const LONG_DELAY_MS = 3_600_000;
const EXPIRIES = [{ expiresAt: new Date(0) }, { expiresInMs: 15 }, { expiresInMs: 80 }, { expiresInMs: LONG_DELAY_MS }];

export interface Payload {
  readonly contents: readonly string[];
}
export type Input = MessageInput<string, Payload>;

export interface Plan {
  readonly config: BoxConfig & { readonly deadLettersHoldKey: boolean; readonly lockKeys: boolean };
  readonly steps: readonly StepName[];
  readonly faults: readonly Answer[];
  /** How likely a message is to have each of these. */
  readonly odds: Readonly<
    Record<'key' | 'collapseKey' | 'delay' | 'priority' | 'repeat' | 'fault' | 'tenant' | 'expiry', number>
  >;
  readonly severalReceivers: boolean;
  readonly batchMode: 'fifo' | 'mixed' | undefined;
  readonly merges: boolean;
  readonly loadsPayloads: boolean;
}

/** Each run leaves out many features, so that the others meet more often than they would in an even mix. */
export function makePlan(random: Random, hasTenants: boolean, hasExpiry: boolean): Plan {
  const chosen = OPTIONAL_STEPS.filter(() => random.chance(0.55));
  const often = chosen.filter((step) => step === 'writeNewerValue' || step === 'cancel');
  const steps: StepName[] = ['write', 'write', 'write', 'write', 'flush', 'flush', 'flush', ...chosen, ...often];
  return {
    config: {
      pollingIntervalMs: 20,
      batchSize: random.pick([1, 3, 100, 100]),
      concurrency: random.pick([1, 3]),
      timeoutMs: random.pick([100, 30_000, 30_000, 30_000]),
      maxRetries: random.pick([1, 5]),
      backoffBaseSeconds: random.pick([0, 0.002, 0.02]),
      maxBackoffSeconds: 0.03,
      deadLettersHoldKey: random.chance(0.7),
      lockKeys: random.chance(0.2),
      retention: { historySeconds: chosen.includes('replayHistory') || random.chance(0.5) ? 3600 : 0 },
    },
    steps: ['write', ...Array.from({ length: random.integer(15, 30) }, () => random.pick(steps))],
    faults: ['fails', ...FAULTS.filter(() => random.chance(0.6))],
    odds: {
      key: random.pick([0, 0.5, 0.9, 1]),
      collapseKey: random.pick([0, 0.3, 0.7]),
      delay: random.pick([0, 0, 0.2]),
      priority: random.pick([0, 0.4]),
      repeat: random.pick([0, 0.15]),
      fault: random.pick([0.2, 0.6]),
      tenant: hasTenants ? random.about('tenants').pick([0, 0.5, 1]) : 0,
      expiry: hasExpiry ? random.about('expiry').pick([0, 0, 0.4]) : 0,
    },
    severalReceivers: random.chance(0.4),
    batchMode: random.maybe(0.4, ['fifo', 'mixed'] as const),
    merges: random.chance(0.7),
    loadsPayloads: random.chance(0.2),
  };
}

/**
 * Keys and collapse keys come from small sets, so that messages keep meeting. A collapse key stays within one family
 * of event types, so a message and its replacement are owed to the same handlers.
 */
export function makeInput(name: string, { odds }: Plan, random: Random): Input {
  const key = random.maybe(odds.key, [KEYS[0], ...KEYS]);
  const family = random.pick(FAMILIES);
  const delayMs = random.maybe(odds.delay, [10, LONG_DELAY_MS]);
  const expiries = delayMs === undefined ? EXPIRIES : [];
  return {
    eventType: `${family}.set`,
    payload: { contents: [name] },
    ...(random.chance(0.8) ? { key } : { aggregateId: key ?? 'c', key: key === undefined ? null : undefined }),
    ...(delayMs !== undefined && (random.chance(0.5) ? { delayMs } : { scheduledAt: new Date(Date.now() + delayMs) })),
    collapseKey: random.maybe(odds.collapseKey, [family, family, family, `${family} 2`]),
    priority: random.maybe(odds.priority, [-1, 1, 9]),
    maxRetries: random.maybe(0.15, [0, 2]),
    metadata: random.maybe(0.1, [{ by: 'test' }]),
    schemaVersion: random.maybe(0.1, [2]),
    // The messages of one key or collapse key get different tenants, whose turns must not change their order.
    tenant: random.about(`tenant of ${name}`).maybe(odds.tenant, TENANTS),
    ...random.about(`expiry of ${name}`).maybe(odds.expiry, expiries),
  };
}

/** The key that the manual gives a message: its own, or else its aggregate's unless it is scheduled. */
export function keyOf({ key, aggregateId, delayMs, scheduledAt }: Input): string | null {
  if (key !== undefined) return key;
  return aggregateId === undefined || delayMs !== undefined || scheduledAt !== undefined
    ? null
    : (aggregateId as string);
}

export function expiryOf({ expiresAt, expiresInMs = LONG_DELAY_MS }: Input): 'passed' | 'near' | undefined {
  if (expiresAt) return 'passed';
  return expiresInMs < LONG_DELAY_MS ? 'near' : undefined;
}

/** The answers to a message's first attempts at one receiver. All later attempts succeed. */
export function makeAnswers({ faults, odds }: Plan, random: Random): Answer[] {
  return random.chance(odds.fault) ? Array.from({ length: random.integer(1, 3) }, () => random.pick(faults)) : [];
}
