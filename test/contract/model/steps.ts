import fc from 'fast-check';
import type { Ending, Part, Written } from './model.js';

/** A `pick` chooses among what exists when the step runs, so that every sequence is valid and shrinks well. */
export type Step =
  | {
      readonly do: 'write';
      readonly transaction: number | null;
      readonly messages: readonly (Written & { priority: number; due: boolean })[];
    }
  | { readonly do: 'commit' | 'rollback'; readonly transaction: number }
  | {
      readonly do: 'claim';
      readonly limit: number;
      readonly retries: boolean;
      readonly headsOnly: boolean;
      readonly part: Part;
    }
  | {
      readonly do: 'settle';
      readonly pick: number;
      readonly stale: boolean;
      readonly endings: readonly (Ending | null)[];
    }
  | { readonly do: 'mark'; readonly pick: number; readonly stale: boolean }
  | { readonly do: 'claimById' | 'expire' | 'renew' | 'replay' | 'resolve' | 'cancel'; readonly pick: number }
  | { readonly do: 'crash'; readonly times: number }
  | { readonly do: 'claimSuspect'; readonly part: Part }
  | { readonly do: 'look' };

const oneOf = fc.constantFrom;
const pick = fc.nat(11);
const rarely = oneOf(false, false, false, true);
const mostly = rarely.map((value) => !value);

const TYPES = ['red', 'green', 'blue'];
const TENANTS = [null, 'one', 'two'];

const sometimes = <Value>(value: fc.Arbitrary<Value>) =>
  fc.oneof(fc.constant(undefined), fc.constant(undefined), value);
const someTypes = fc.subarray(TYPES, { minLength: 1 });
const part = fc.oneof(
  fc.constant({}),
  fc.record({
    types: fc.oneof(fc.constant(TYPES), sometimes(someTypes)),
    startTypes: fc.option(someTypes, { nil: undefined, freq: 2 }),
    skipTypes: sometimes(fc.subarray(TYPES, { maxLength: 1 })),
    skipTenants: sometimes(fc.subarray(TENANTS, { maxLength: 2 })),
  }),
);

const message = fc.record({
  eventType: oneOf(...TYPES),
  tenant: oneOf(...TENANTS),
  key: oneOf('a', 'a', 'b', null),
  collapseKey: oneOf(null, null, null, null, 'x', 'y'),
  priority: oneOf(0, 0, 0, 1, -1),
  due: oneOf(true, true, true, true, true, true, false),
});
const ending = oneOf('done', 'done', 'release', 'dead', 'retryNow', 'retryLater', 'deferNow', 'deferLater', null);

function weighted(weight: number, arbitrary: fc.Arbitrary<Step>): fc.WeightedArbitrary<Step> {
  return { weight, arbitrary };
}

const step = fc.oneof(
  weighted(
    6,
    fc.record({
      do: oneOf('write'),
      transaction: oneOf(null, null, 0, 1),
      messages: fc.array(message, { minLength: 1, maxLength: 3 }),
    }),
  ),
  weighted(3, fc.record({ do: oneOf('commit', 'commit', 'rollback'), transaction: oneOf(0, 1) })),
  weighted(7, fc.record({ do: oneOf('claim'), limit: oneOf(1, 2, 3, 100), retries: mostly, headsOnly: rarely, part })),
  weighted(
    7,
    fc.record({ do: oneOf('settle'), pick, stale: rarely, endings: fc.array(ending, { minLength: 1, maxLength: 3 }) }),
  ),
  weighted(1, fc.record({ do: oneOf('mark'), pick, stale: rarely })),
  weighted(
    7,
    fc.record({ do: oneOf('claimById', 'expire', 'expire', 'renew', 'replay', 'replay', 'resolve', 'cancel'), pick }),
  ),
  weighted(1, fc.record({ do: oneOf('crash'), times: fc.integer({ min: 2, max: 4 }) })),
  weighted(1, fc.record({ do: oneOf('claimSuspect'), part })),
  weighted(1, fc.record({ do: oneOf('look') })),
);

export const steps: fc.Arbitrary<Step[]> = fc.array(step, { maxLength: 70, size: 'max' });
