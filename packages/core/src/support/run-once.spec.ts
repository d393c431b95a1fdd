import { expect, test } from '@jest/globals';
import { RunOnce } from './run-once.js';

test("a later caller's step runs only after a failure", async () => {
  const [once, runs] = [new RunOnce(), [] as string[]];
  await expect(once.run(() => Promise.reject(new Error('slow')))).rejects.toThrow('slow');
  for (const name of ['second', 'third']) await once.run(async () => void runs.push(name));
  expect(runs).toEqual(['second']);
});
