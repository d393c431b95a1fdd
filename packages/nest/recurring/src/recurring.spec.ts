import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Inject, Injectable, Scope, type ExecutionContext } from '@nestjs/common';
import { APP_GUARD, REQUEST } from '@nestjs/core';
import { InboxHandler, InboxService, PermanentError, StoreUnavailableError } from 'event-forge';
import { Recurring, type Tick } from 'event-forge/recurring';
import { resetEventForge, runUntilIdle } from 'event-forge/testing';
import { until } from '../../../../libs/test-support/src/index.js';
import { useWorlds } from '../test/jobs.fixture.js';

const world = useWorlds();
const polling = { module: { lifecycle: { autoStart: true } } };
const failsAt = (hour: number, error: Error) => (tick: Tick) => {
  if (tick.scheduledAt.getUTCHours() === hour) throw error;
};

afterEach(() => void jest.restoreAllMocks());

it('runs each tick once across replicas, and none from before the first boot', async () => {
  const { replica, at, hours } = world();
  const replicas = [await replica(), await replica(), await replica()];
  for (const time of ['00:10', '01:00', '01:30', '02:00', '03:00']) await at(time, ...replicas);
  expect(hours()).toEqual(['01:00', '02:00', '03:00']);
  expect(replicas.flatMap(({ logged }) => logged)).toEqual([]);
});

it("rolls a failed attempt back, and retries the same tick by the job's policy", async () => {
  const { replica, at } = world();
  const seen: unknown[] = [];
  const one = await replica({
    backoffSeconds: () => 600,
    async run({ scheduledAt, source, messageId }, { transaction, attempt }) {
      seen.push([scheduledAt.toISOString(), source, messageId]);
      await one.inbox.receiveMessage(
        { source: 'job', messageId: `${attempt}`, eventType: 'a', payload: {} },
        transaction,
      );
      if (attempt === 1) throw new Error('busy');
    },
  });
  await at('01:00', one);
  await at('01:09', one);
  expect(seen).toHaveLength(1);
  await at('01:10', one);
  const tick = ['2030-01-01T01:00:00.000Z', 'event-forge', 'report@2030-01-01T01:00:00.000Z'];
  expect(seen).toEqual([tick, tick]);
  expect(await one.inbox.find({ source: 'job' })).toMatchObject([{ messageId: '2' }]);
});

it('runs enhancers for a job that opts in', async () => {
  const { replica, at, hours } = world();
  const canActivate = (context: ExecutionContext) => context.getArgByIndex<Tick>(0).scheduledAt.getUTCHours() !== 1;
  const providers = [{ provide: APP_GUARD, useValue: { canActivate } }];
  const one = await replica({ enhancers: { global: ['guards'] }, providers });
  for (const time of ['01:00', '02:00']) await at(time, one);
  expect(hours()).toEqual(['02:00']);
  expect(await one.inbox.deadLetters.list()).toHaveLength(1);
});

it("goes by the store's clock, whatever a replica's says", async () => {
  const { replica, at, hours } = world();
  const now = jest.spyOn(Date, 'now').mockReturnValue(Date.parse('2030-01-01T05:00Z'));
  const one = await replica({ catchUp: 'all' });
  await at('00:59', one);
  expect(hours()).toEqual([]);
  now.mockReturnValue(Date.parse('2029-01-01T00:00Z'));
  await at('01:00', one);
  expect(hours()).toEqual(['01:00']);
});

describe('after downtime', () => {
  it('runs the latest missed tick, and warns of the others', async () => {
    const { replica, at, hours } = world();
    await at('00:20', await replica());
    await at('04:30');
    const next = await replica();
    await at('04:30', next);
    expect(hours()).toEqual(['04:00']);
    expect(next.logged).toEqual([expect.stringMatching(/"report" is behind.*T04:00.*from 2030-01-01T01:00/)]);
  });

  it('runs every missed tick in order with catchUp: all, also more than fit in one write', async () => {
    const { replica, at, ran } = world();
    await at('00:20', await replica({ catchUp: 'all' }));
    await at('2030-01-06T00:30');
    await at('2030-01-06T00:30', await replica({ catchUp: 'all' }), await replica({ catchUp: 'all' }));
    expect(ran).toHaveLength(120);
    expect(ran).toEqual([...new Set(ran)].sort());
  });

  it('neither repeats nor misses a yearly tick when the records of duplicates have expired', async () => {
    const { replica, at, ran } = world();
    const yearly = { cron: '0 0 1 6 *', config: { retention: { duplicatesSeconds: 1 } } };
    const first = await replica(yearly);
    const idle = await replica(yearly);
    await at('2030-06-01T00:00', first);
    await at('2031-05-01T00:00');
    await first.inbox.sweep();
    await at('2031-05-01T00:00', idle, await replica(yearly));
    await at('2031-09-01T00:00');
    await at('2031-09-01T00:00', await replica(yearly));
    expect(ran).toEqual(['2030-06-01T00:00', '2031-06-01T00:00']);
  });
});

describe.each([
  ['latest', ['01:00', '03:00'], ['02:00']],
  ['all', ['01:00', '02:00', '03:00'], ['01:00', '02:00']],
] as const)('with catchUp: %s', (catchUp, afterPause, afterRetry) => {
  it('starts no tick while one is running, in any replica', async () => {
    const { replica, at, hours } = world();
    let finish: (() => void) | undefined;
    const run = () => (finish ? undefined : new Promise<void>((resolve) => (finish = resolve)));
    const options = { catchUp, cron: '*/10 * * * *', config: { leaseSeconds: 3600 } };
    const [slow, other] = [await replica({ ...options, run }), await replica(options)];
    await at('00:20');
    const running = runUntilIdle(slow.inbox);
    await until(() => finish !== undefined);
    await at('00:30', other);
    await at('00:40', other);
    expect(hours()).toEqual([]);
    finish!();
    await running;
    await at('00:40', other);
    expect(hours()).toEqual(catchUp === 'all' ? ['00:20', '00:30', '00:40'] : ['00:20', '00:40']);
  });

  it('goes on after a pause', async () => {
    const { replica, at, hours } = world();
    const one = await replica({ catchUp });
    await at('01:00', one);
    await one.inbox.pause('recurring');
    await at('02:00', one);
    await at('03:00', one);
    expect(hours()).toEqual(['01:00']);
    await one.inbox.resume('recurring');
    await at('03:00', one);
    expect(hours()).toEqual(afterPause);
    expect(one.logged.filter((line) => line.includes('is behind'))).toHaveLength(catchUp === 'latest' ? 1 : 0);
  });

  it('does not overlap with a tick that waits for its retry', async () => {
    const { replica, at, hours } = world();
    const one = await replica({
      catchUp,
      backoffSeconds: () => 5400,
      run({ scheduledAt }, { attempt }) {
        if (scheduledAt.getUTCHours() === 1 && attempt === 1) throw new Error('busy');
      },
    });
    for (const time of ['01:00', '02:00', '02:30']) await at(time, one);
    expect(hours()).toEqual(afterRetry);
  });

  it('goes on after a dead letter, which can be replayed', async () => {
    const { replica, at, hours } = world();
    const one = await replica({ catchUp, run: failsAt(1, new PermanentError('broken')) });
    for (const time of ['01:00', '02:00', '03:00']) await at(time, one);
    expect(hours()).toEqual(['02:00', '03:00']);
    expect(await one.inbox.deadLetters.list()).toMatchObject([{ eventType: 'recurring.report' }]);

    await one.inbox.deadLetters.replay({});
    await at('03:00', await replica({ catchUp }));
    expect(hours().slice(2)).toEqual(['01:00']);
  });

  it('goes on after everything has been cancelled', async () => {
    const { replica, at, hours } = world();
    const one = await replica({ catchUp });
    await one.inbox.pause();
    await at('01:00', one);
    expect(await one.inbox.cancel({})).toBe(1);
    expect(await one.inbox.cancel({ eventType: 'recurring-bookmark' })).toBe(1);
    await one.inbox.resume();
    await at('01:30', one);
    await at('02:00', one);
    expect(hours()).toEqual(['02:00']);
  });
});

it.each([
  ['a dead letter, which can be replayed', new PermanentError('broken'), ['00:30', '00:20']],
  ['a retry, which that tick replaces', new Error('busy'), ['00:30']],
])('a run that outlasts the next tick can end as %s', async (_, error, expected) => {
  const { replica, at, hours } = world();
  let fail: ((error: Error) => void) | undefined;
  const run = () => (fail ? undefined : new Promise<void>((_, reject) => (fail = reject)));
  const options = { cron: '*/10 * * * *', config: { leaseSeconds: 3600, enableRetry: false } };
  const [slow, other] = [await replica({ ...options, run }), await replica(options)];
  await at('00:20');
  const running = runUntilIdle(slow.inbox);
  await until(() => fail !== undefined);
  await at('00:30', other);
  fail!(error);
  await running;
  await other.inbox.deadLetters.replay({});
  await at('00:30', other);
  expect(hours()).toEqual(expected);
});

it('goes on after a failure while retries are off', async () => {
  const { replica, at, hours } = world();
  const one = await replica({ config: { enableRetry: false }, run: failsAt(1, new Error('busy')) });
  for (const time of ['01:00', '02:00']) await at(time, one);
  expect(hours()).toEqual(['02:00']);
});

describe('in a deployment', () => {
  it("runs both schedules while both versions are up, a shared tick once, and none of the old one's afterwards", async () => {
    const { replica, at, hours } = world();
    const old = await replica({ cron: '0 1,3,4,6 * * *', catchUp: 'all' });
    await at('02:30', old);
    const changed = { cron: '0 2,4,5,8 * * *', catchUp: 'all' } as const;
    const next = await replica(changed);
    for (const time of ['02:30', '03:00', '04:00', '05:00']) await at(time, next, old);
    await at('05:01', old);
    await at('05:02', next);
    await at('08:30');
    await at('08:30', await replica(changed));
    expect(hours()).toEqual(['01:00', '03:00', '04:00', '05:00', '08:00']);
  });

  it('catches up on the old schedule if it changed during downtime', async () => {
    const { replica, at, hours } = world();
    await at('00:20', await replica({ cron: '0 1 * * *' }));
    await at('03:00');
    await at('03:00', await replica({ cron: '0 2 * * *' }));
    expect(hours()).toEqual(['01:00']);
  });

  it('leaves nothing that becomes due when a job is removed or renamed', async () => {
    const { replica, at, hours } = world();
    await at('01:00', await replica());
    const renamed = await replica({ name: 'summary' });
    for (const time of ['01:00', '02:00', '02:59']) await at(time, renamed);
    expect(hours()).toEqual(['01:00', '02:00']);
    expect(await renamed.inbox.stats()).toMatchObject({ pending: 0, scheduled: 2, oldestPendingSeconds: 0 });
    expect(await renamed.inbox.cancel({ eventType: 'recurring-bookmark', messageId: 'report' })).toBe(1);
  });
});

it('keeps ticks from handlers of *, from claim(), and from codecs and config.tenant', async () => {
  const { replica, at, hours, repository } = world();
  const audit = jest.fn();
  @Injectable()
  class Audit {
    @InboxHandler({ eventType: '*' })
    record() {
      audit();
    }
  }
  const tenant = jest.fn(() => 'acme');
  const codec = { contentType: 'text/plain', encode: jest.fn(() => Buffer.from('')), decode: jest.fn() };
  const one = await replica({ providers: [Audit], config: { tenant }, module: { codecs: { '*': codec } } });
  const withoutJob = new InboxService({ repository });
  withoutJob.registerHandler('*', audit);
  await one.inbox.pause('recurring');
  await at('01:00', one, { inbox: withoutJob });
  expect(await withoutJob.claim()).toEqual([]);
  await one.inbox.resume('recurring');
  await at('01:00', one);
  await withoutJob.close();
  expect(hours()).toEqual(['01:00']);
  for (const spy of [audit, tenant, codec.encode, codec.decode]) expect(spy).not.toHaveBeenCalled();
});

it('writes the tick after an outage of the store, and reports the outage', async () => {
  const { replica, at, hours, repository } = world();
  const one = await replica();
  const events: string[] = [];
  one.inbox.events$.subscribe(({ type }) => events.push(type));
  await at('00:20', one);
  const write = jest.spyOn(repository, 'write').mockRejectedValue(new StoreUnavailableError('down'));
  await expect(at('01:00', one)).rejects.toThrow(StoreUnavailableError);
  await one.inbox.startPolling();
  await until(() => events.includes('unavailable'));
  write.mockRestore();
  await until(() => hours().length > 0);
  expect(hours()).toEqual(['01:00']);
});

it.each([
  ['does not poll', {}],
  ['is write-only', { ...polling, config: { writeOnly: true } }],
  ['is disabled', { module: { enabled: false, lifecycle: { autoStart: true } } }],
])('writes nothing in a replica that %s', async (_, options) => {
  const { replica, repository } = world();
  const write = jest.spyOn(repository, 'write');
  const { app } = await replica(options);
  await app.close();
  expect(write).not.toHaveBeenCalled();
});

it('starts anew after resetEventForge', async () => {
  const { replica, at, hours } = world();
  const one = await replica(polling);
  await at('00:20', one);
  await at('01:30');
  await resetEventForge(one.app);
  await at('01:30', one);
  await at('02:00', one);
  await until(() => hours().length > 0);
  expect(hours()).toEqual(['02:00']);
});

it('runs on a request-scoped class, in an inbox that was used before the app had booted', async () => {
  const { replica, at } = world();
  const seen: Date[] = [];
  @Recurring({ name: 'scoped', cron: '30 * * * *' })
  @Injectable({ scope: Scope.REQUEST })
  class Scoped {
    constructor(@Inject(REQUEST) private readonly tick: Tick) {}
    handle() {
      seen.push(this.tick.scheduledAt);
    }
  }
  const early = { provide: 'early', inject: [InboxService], useFactory: (inbox: InboxService) => inbox.stats() };
  await at('00:30', await replica({ providers: [Scoped, early] }));
  expect(seen).toEqual([new Date('2030-01-01T00:30Z')]);
});

it('stops the boot for two jobs of one name, an unknown inbox, or polling that started too early', async () => {
  const { replica } = world();
  @Injectable()
  class Twin {
    @Recurring({ name: 'report', cron: '@daily' })
    report() {}
  }
  await expect(replica({ providers: [Twin] })).rejects.toThrow(/@Recurring on Twin.report.*named "recurring.report"/);
  await expect(replica({ inbox: 'jobs' })).rejects.toThrow(/@Recurring on Jobs.report.*no inbox named "jobs"/);
  let started: InboxService | undefined;
  const useFactory = (inbox: InboxService) => (started = inbox).startPolling();
  const providers = [{ provide: 'early', inject: [InboxService], useFactory }];
  await expect(replica({ providers })).rejects.toThrow(/polling was started before/);
  await started?.close();
});
