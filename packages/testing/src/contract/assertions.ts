import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDate, isUint8Array } from 'node:util/types';

/**
 * Converts a value to plain data for comparing. Jest runs tests in their own realm, where equal values from Node or a
 * driver have different prototypes.
 */
function plain(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (isDate(value)) return { date: value.toISOString() };
  if (isUint8Array(value)) return { bytes: Buffer.from(value).toString('hex') };
  if (Array.isArray(value)) return Array.from(value, plain);
  const entries = Object.entries(value).filter(([, field]) => field !== undefined);
  return Object.fromEntries(entries.map(([name, field]) => [name, plain(field)]));
}

export function same<Value>(actual: Value, expected: NoInfer<Value>): void {
  assert.deepEqual(plain(actual), plain(expected));
}

/** Compares only the fields that `expected` names. */
export function has<Value extends object>(actual: Value, expected: NoInfer<Partial<Value>>): void {
  const names = Object.keys(expected) as (keyof Value)[];
  same<unknown>(Object.fromEntries(names.map((name) => [name, actual[name]])), expected);
}

export function sameMembers<Item>(actual: readonly Item[], expected: readonly NoInfer<Item>[]): void {
  same([...actual].sort(), [...expected].sort());
}

export function between(actual: number | null | undefined, least: number, most: number): void {
  const fits = typeof actual === 'number' && actual >= least && actual <= most;
  assert.ok(fits, `Expected a number from ${least} to ${most}, but found ${String(actual)}.`);
}

export async function rejectsWith(work: Promise<unknown>, { code }: { readonly code: string }): Promise<void> {
  await assert.rejects(work, { code });
}

/** Fails if `work` resolves or rejects before `signal` has resolved. */
export async function staysPending(work: Promise<unknown>, signal: Promise<unknown>): Promise<void> {
  const ended = work.then(
    () => 'resolved',
    (error: unknown) => `rejected with ${String(error)}`,
  );
  same(await Promise.race([ended, signal.then(() => 'waiting')]), 'waiting');
}

export async function eventually(what: string, check: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = performance.now() + 15_000;
  while (!(await check())) {
    assert.ok(performance.now() < deadline, `Gave up waiting until ${what}.`);
    await sleep(5);
  }
}

export function idsOf(messages: readonly { readonly id: string }[]): string[] {
  return messages.map(({ id }) => id);
}
