import { describe, expect, it } from '@jest/globals';
import { ConfigurationError } from 'event-forge';
import { Recurring, type RecurringOptions } from 'event-forge/recurring';
import { runUntilIdle } from 'event-forge/testing';
import { useWorlds } from '../test/jobs.fixture.js';

const world = useWorlds();

// In Berlin, 01:00 UTC is where 02:00 becomes 03:00 on the first day, and 03:00 becomes 02:00 on the second.
const [SPRING, AUTUMN] = ['2030-03-30T23:50', '2030-10-26T23:50'];

describe.each(['latest', 'all'] as const)('daylight saving, with catchUp %s', (catchUp) => {
  it.each([
    ['runs a skipped time when the gap ends', SPRING, '30 2 * * *', ['01:00']],
    ['runs the skipped times of a list once', SPRING, '15,45 2,4 * * *', ['01:00', '02:15', '02:45']],
    ['keeps an interval through the gap', SPRING, '30 * * * *', ['00:30', '01:30', '02:30']],
    ['leaves out an interval that lies in the gap', SPRING, '*/30 2 * * *', []],
    ['runs a repeated time once', AUTUMN, '30 2 * * *', ['00:30']],
    ['runs the repeated times of a list once', AUTUMN, '15,45 2 * * *', ['00:15', '00:45']],
    ['keeps an interval through the repeated hour', AUTUMN, '30 * * * *', ['00:30', '01:30', '02:30']],
  ])('%s', async (_, from, cron, expected) => {
    const { replica, clock, hours } = world(from);
    const { inbox } = await replica({ cron, catchUp, timeZone: 'Europe/Berlin' });
    for (let step = 0; step < 18; step++) {
      clock.advance(600_000);
      await runUntilIdle(inbox);
    }
    expect(hours()).toEqual(expected);
  });

  it.each([
    [SPRING, '2030-03-31T01:20', '01:00'],
    [AUTUMN, '2030-10-27T01:40', '00:30'],
  ])('catches up on the same tick after downtime from %s', async (from, until, expected) => {
    const { replica, at, hours } = world(from);
    await at(until, await replica({ cron: '30 2 * * *', catchUp, timeZone: 'Europe/Berlin' }));
    expect(hours()).toEqual([expected]);
  });
});

it('reads an expression in UTC by default, and runs a tick at its time and not before', async () => {
  const { replica, at, hours } = world();
  const one = await replica({ cron: '@daily' });
  await at('23:59:59.999', one);
  expect(hours()).toEqual([]);
  await at('2030-01-02T00:00', one);
  expect(hours()).toEqual(['00:00']);
});

it('still boots when the last year of an expression has passed', async () => {
  const { replica, at, ran } = world();
  await at('2031-01-01T00:00', await replica({ cron: '0 0 0 1 1 * 2020' }));
  expect(ran).toEqual([]);
});

it.each([
  [{ cron: '61 * * * *' }, /options\.cron is "61 \* \* \* \*", which is not a cron expression: .*minute/],
  [{ cron: 'hourly' }, /not a cron expression/],
  [{ cron: '2040-01-01T00:00:00' }, /not a cron expression/],
  [{ cron: undefined }, /options\.cron/],
  [{ cron: '0 0 30 2 *' }, /never fires/],
  [{ timeZone: 'Europe/Atlantis' }, /options\.timeZone.*Europe\/Berlin/],
  [{ name: undefined }, /options\.name/],
  [{ name: 'report*' }, /options\.name/],
  [{ catchUp: true }, /options\.catchUp/],
  [{ concurrency: 2 }, /options\.concurrency is not known/],
])('refuses %j', (options, problem) => {
  const declare = () => {
    class Jobs {
      @Recurring({ name: 'report', cron: '0 * * * *', ...options } as RecurringOptions)
      report() {}
    }
    return Jobs;
  };
  expect(declare).toThrow(ConfigurationError);
  expect(declare).toThrow('@Recurring on Jobs.report');
  expect(declare).toThrow(problem);
});
