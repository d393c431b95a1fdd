import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from '@jest/globals';
import { AsyncVariable } from './async-variable.js';

it('variables do not share values, and a value is seen only inside its own run()', async () => {
  const [a, b] = [new AsyncVariable<string>(), new AsyncVariable<string>()];
  const read = () => nextTurn().then(() => [a.getStore(), b.getStore()]);
  const seen = await a.run('outer', () => Promise.all([b.run('b', read), a.run('inner', read), read()]));
  expect([...seen, await read()]).toEqual([
    ['outer', 'b'],
    ['inner', undefined],
    ['outer', undefined],
    [undefined, undefined],
  ]);
});
