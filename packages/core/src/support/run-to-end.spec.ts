import { describe, expect, it } from '@jest/globals';
import { defer, EMPTY, map, Observable, of, Subject, throwError, timer } from 'rxjs';
import { until } from '../../../../libs/test-support/src/index.js';
import { replicas } from '../../test/boxes.fixture.js';
import { Deferrable, InboxService, NO_TRANSACTION, PermanentError, type BatchResult } from '../index.js';

const config = { maxRetries: 0, timeoutMs: 200 };
const input = { eventType: 'e', payload: 1 };
const received = (messageId: string) => ({ ...input, source: 's', messageId });

/** Has `work` called as one kind of callback, and resolves to the dead letter's error, or to `done`. */
type Run = (work: () => any) => Promise<string | undefined>;

async function fateIn(
  box: Pick<InboxService, 'flush' | 'deadLetters'> | ReturnType<ReturnType<typeof replicas>['outbox']>,
) {
  const { done } = await box.flush();
  return done === 1 ? 'done' : (await box.deadLetters.list())[0]?.errors.at(-1)?.message;
}

const inOutbox =
  (options: (work: () => any) => object): Run =>
  async (work) => {
    const outbox = replicas().outbox({ config, ...options(work) });
    await outbox.createMessage(input, NO_TRANSACTION);
    return fateIn(outbox);
  };

function plainInbox() {
  const { stores, logs } = replicas();
  const log = (line: string) => void logs.push(line);
  return { repository: stores.inbox, logger: { log, warn: log, error: log }, config, logs };
}

const inInbox =
  (options: object): Run =>
  async (work) => {
    const { logs: _, ...setup } = plainInbox();
    const inbox = new InboxService(setup);
    inbox.registerHandler('e', work, options);
    await inbox.receiveMessage(received('1'));
    return fateIn(inbox);
  };

const deferred: Run = async (work) => {
  class Mail {
    @Deferrable()
    send(): unknown {
      return work();
    }
  }
  const outbox = replicas().outbox({ config, deferrables: [new Mail()] });
  await outbox.schedule(Mail, { transaction: NO_TRANSACTION }).send();
  return fateIn(outbox);
};

describe.each<[string, Run]>([
  ['a publisher', inOutbox((publish) => ({ publisher: { publish } }))],
  ['a batch publisher', inOutbox((publish) => ({ publisher: { publish, publishBatch: publish } }))],
  ['loadPayload', inOutbox((loadPayload) => ({ hooks: { loadPayload } }))],
  ['a handler', inInbox({})],
  ['a handler without a transaction', inInbox({ transactional: false })],
  ['a batch handler', inInbox({ batch: true })],
  ['a deferred call', deferred],
])('what %s returns', (_, run) => {
  it('is done once its Observable has completed, with or without a value', async () => {
    const steps: number[] = [];
    const twoSteps = new Observable((subscriber) => {
      steps.push(1);
      subscriber.next(undefined);
      setImmediate(() => {
        steps.push(2);
        subscriber.complete();
      });
    });
    expect([await run(() => twoSteps), steps]).toEqual(['done', [1, 2]]);
    expect(await run(() => EMPTY)).toBe('done');
  });

  const refused = throwError(() => new Error('refused'));
  it.each<[string, () => unknown]>([
    ['an Observable', () => refused],
    ['a promise of an Observable', () => Promise.resolve(refused)],
    ['an Observable of an Observable', () => of(refused)],
    ['an Observable of a promise', () => of(1).pipe(map(() => Promise.reject(new Error('refused'))))],
    ['an array of Observables', () => Promise.all([EMPTY, refused] as unknown[])],
    ["another library's Observable", () => ({ '@@observable': () => refused })],
  ])('fails with %s that fails', async (_, work) => {
    expect(await run(work)).toBe('refused');
  });

  it('is unsubscribed from when the attempt times out', async () => {
    let unsubscribed = false;
    expect(await run(() => new Observable(() => () => (unsubscribed = true)))).toContain('200 ms');
    expect(unsubscribed).toBe(true);
  });

  it('is refused if it is a generator, whose body has not run', async () => {
    expect(await run(function* () {})).toContain('generator');
    expect(await run(async function* () {})).toContain('generator');
  });
});

it('does not subscribe to an Observable that arrives after its attempt was given up', async () => {
  let [subscribed, arrive] = [false, (_: unknown) => {}];
  expect(await inInbox({})(() => new Promise((resolve) => (arrive = resolve)))).toContain('200 ms');
  arrive(defer(() => of((subscribed = true))));
  await new Promise(setImmediate);
  expect(subscribed).toBe(false);
});

it('leaves alone a client that merely has a subscribe method', async () => {
  expect(await inInbox({})(() => ({ subscribe() {} }))).toBe('done');
});

it("takes a batch's results from its Observable, or from the Observables that Promise.allSettled passed on", async () => {
  const reason = new PermanentError('refused');
  const results: BatchResult = [{ status: 'fulfilled' }, { status: 'rejected', reason }];
  const batches = [() => of(results), () => Promise.allSettled([of(1), throwError(() => reason)] as unknown[])];
  for (const publishBatch of batches) {
    const outbox = replicas().outbox({ publisher: { publish() {}, publishBatch: publishBatch as never } });
    await outbox.createMessages([input, input], NO_TRANSACTION);
    expect(await outbox.flush()).toMatchObject({ done: 1, dead: 1 });
  }
});

it("runs the Observables of hooks, of onError and of a publisher's connect and close", async () => {
  const ran: string[] = [];
  const later = (name: string) => () => timer(1).pipe(map(() => void ran.push(name)));
  const outbox = replicas().outbox({
    config,
    onError: later('onError'),
    hooks: { onStart: later('onStart'), onStop: later('onStop') },
    publisher: { connect: later('connect'), publish: () => Promise.reject(new Error('no')), close: later('close') },
  });
  await outbox.createMessage(input, NO_TRANSACTION);
  await outbox.startPolling();
  await until(() => ran.includes('onError'), { timeoutMs: 3000 });
  await outbox.close();
  expect(ran).toEqual(['onStart', 'connect', 'onError', 'onStop', 'close']);
});

it("keeps a consumer's Observable subscribed while polling runs, and logs its failure", async () => {
  const feed = new Subject<never>();
  const { logs, ...setup } = plainInbox();
  const inbox = new InboxService({ ...setup, consumers: [{ start: () => feed, stop() {} }] });
  await inbox.startPolling();
  expect(feed.observed).toBe(true);
  await inbox.stopPolling();
  expect(feed.observed).toBe(false);
  await inbox.startPolling();
  feed.error(new Error('the broker is gone'));
  await until(() => logs.some((line) => line.includes('the broker is gone')));
  await inbox.close();
  expect(logs.filter((line) => line.includes('failed'))).toHaveLength(1);
});

it('refuses an Observable from the work of withTransaction or collect, and stores nothing', async () => {
  const outbox = replicas().outbox();
  const lazy = () => outbox.createMessage(input).then(() => of(1));
  await expect(outbox.withTransaction(lazy)).rejects.toThrow('lastValueFrom');
  await expect(outbox.withTransaction(() => outbox.withTransaction(lazy).then(() => 1))).rejects.toThrow(TypeError);
  await expect(outbox.collect((messages) => of(messages.add(input)), NO_TRANSACTION)).rejects.toThrow('lastValueFrom');
  expect(await outbox.stats()).toMatchObject({ pending: 0 });
});
