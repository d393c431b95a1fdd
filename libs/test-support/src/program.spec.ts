import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, test } from '@jest/globals';
import { runTypeScript, until, type Program } from './index.js';

const fixture = new URL('../test/program.fixture.ts', import.meta.url);
let program: Program;

afterEach(() => program.kill());

test('runs TypeScript with decorator metadata, arguments and environment', async () => {
  program = runTypeScript(fixture, { args: ['one'], env: { GREETING: 'hello' } });
  expect(await program.waitForLine('injects')).toBe('injects Date');
  expect(await program.waitForLine(/^given/)).toBe('given one and hello');
  expect(await program.kill('SIGTERM')).toEqual({ code: null, signal: 'SIGTERM' });
});

test('a frozen program is silent until it resumes', async () => {
  program = runTypeScript(fixture);
  await program.waitForLine('tick');
  program.freeze();
  await sleep(300);
  const seen = program.lines.length;
  await sleep(100);
  expect(program.lines).toHaveLength(seen);
  program.resume();
  await until(() => program.lines.length > seen);
});

test('waiting on a program that has failed rejects with its output', async () => {
  program = runTypeScript('no-such-file.ts');
  await expect(program.waitForLine('tick')).rejects.toThrow(/ended.*no-such-file/s);
});
