import { Writable } from 'node:stream';
import { afterEach, expect, it, jest } from '@jest/globals';
import { exitSoon } from './exit-soon.js';

afterEach(() => void jest.useRealTimers());

it.each(['stdout', 'stderr'] as const)('does not exit before a slow reader has taken all of %s', (slow) => {
  jest.useFakeTimers();
  const stream = () => new Writable({ write: (_chunk, _encoding, done) => done() });
  const host = { stdout: stream(), stderr: stream(), exit: jest.fn() };
  host[slow].cork();
  host[slow].write('Stopped.\n');

  exitSoon(host);
  jest.advanceTimersByTime(60_000);
  expect(host.exit).not.toHaveBeenCalled();

  host[slow].uncork();
  jest.advanceTimersByTime(5000);
  expect(host.exit).toHaveBeenCalledTimes(1);
});
