import { expect, it, jest } from '@jest/globals';
import { DestinationUnavailableError, InboxOutboxModule, NO_TRANSACTION, OutboxService } from 'event-forge';
import { PermanentError, RetryAfterError, StoreUnavailableError, type ErrorContext } from 'event-forge';
import { useApps } from '../../../nest/module/test/app.fixture.js';
import { replicas } from '../../test/boxes.fixture.js';

const boot = useApps();
const order = { eventType: 'order.placed', payload: 1 };

function setUp() {
  const seen: [Error, ErrorContext][] = [];
  // The context has to fit the type that Sentry gives its tags.
  const onError = (error: Error, context: ErrorContext) =>
    seen.push([error, context satisfies Record<string, string | number | undefined>]);
  return { ...replicas(), seen, onError };
}

it('gets the original error of each failed attempt and of the dead letter, once each', async () => {
  const { stores, publisher, clock, seen, onError } = setUp();
  const options = { outbox: { repository: stores.outbox }, publisher, lifecycle: { autoStart: false }, onError };
  const box = (await boot({ imports: [InboxOutboxModule.forRoot(options)] })).get(OutboxService);
  const error = new Error('No route.');
  publisher.fail(error);
  const { id } = await box.createMessage({ ...order, maxRetries: 1 }, NO_TRANSACTION);
  await box.flush();
  clock.advance(60_000);
  await box.flush();
  const about = { kind: 'outbox', box: 'outbox:default', id, eventType: 'order.placed', destination: 'default' };
  expect(seen.map(([given, context]) => [given === error, context])).toEqual([
    [true, { ...about, type: 'retrying', attempt: 1 }],
    [true, { ...about, type: 'dead', attempt: 2 }],
  ]);
});

it('names each handler that failed, wraps other thrown values in an Error, and leaves out deferrals', async () => {
  const { inbox, seen, onError } = setUp();
  const box = inbox({ onError });
  const thrown = { gaveUp: new PermanentError('No.'), text: 'Busy.', later: new RetryAfterError(5) };
  for (const [name, error] of Object.entries(thrown)) {
    box.registerHandler('*', jest.fn<() => Promise<void>>().mockRejectedValue(error), { name });
  }
  await box.receiveMessage({ ...order, messageId: 'm', source: 's' });
  await box.flush();
  expect(seen).toMatchObject([
    [thrown.gaveUp, { type: 'dead', handler: 'gaveUp', messageId: 'm' }],
    [new Error('Busy.'), { type: 'retrying', handler: 'text' }],
  ]);
});

it('gets the original error of background work, and an outage once', async () => {
  const { outbox, stores, publisher, seen, onError } = setUp();
  const box = outbox({ onError });
  const errors = [new Error('Bad SQL.'), new StoreUnavailableError('Away.')];
  const claim = jest.spyOn(stores.outbox, 'claim');
  for (const error of errors) {
    claim.mockRejectedValueOnce(error);
    await expect(box.flush()).rejects.toBe(error);
  }
  const outage = new DestinationUnavailableError();
  publisher.fail(outage);
  await box.createMessage(order, NO_TRANSACTION);
  await box.flush();
  await box.flush();
  expect(seen.map(([error]) => errors.indexOf(error))).toEqual([0, 1, -1]);
  expect(seen[2]?.[0]).toBe(outage);
  expect(seen.map(([, context]) => context)).toMatchObject([
    { type: 'error', during: 'Claiming' },
    { type: 'unavailable', subject: 'store' },
    { type: 'unavailable', subject: 'destination', name: 'default' },
  ]);
});

it('hears of a pulled message that fails, and of one whose lease keeps expiring', async () => {
  const { outbox, clock, seen, onError } = setUp();
  const box = outbox({ onError, config: { maxRetries: 0 } });
  await box.createMessages([order, order], NO_TRANSACTION);
  const error = new Error('No stock.');
  await (await box.claim())[0]?.fail(error);
  while ((await box.claim()).length > 0) clock.advance(60_000);
  expect(seen.map(([{ name }, { type }]) => `${type} ${name}`)).toEqual(['dead Error', 'dead LeaseExpiredError']);
  expect(seen[0]?.[0].stack).toBe(error.stack);
});

it('is told the tenant and the correlation id, as the log is, also of a message whose lease keeps expiring', async () => {
  const { outbox, clock, seen, onError, logs } = setUp();
  const box = outbox({ onError, config: { maxRetries: 0 } });
  const input = { ...order, tenant: 'north', metadata: { correlationId: 'c1' } };
  await box.createMessages([input, input], NO_TRANSACTION);
  await (await box.claim())[0]?.fail(new Error('No stock.'));
  while ((await box.claim()).length > 0) clock.advance(60_000);
  const tags = { type: 'dead', tenant: 'north', correlationId: 'c1' };
  expect(seen.map(([, context]) => context)).toMatchObject([tags, tags]);
  expect(logs.at(-1)).toMatch(/tenant "north", correlation id "c1"\) is a dead letter.*LeaseExpiredError/);
});

it.each([
  ['throws', () => JSON.parse('{')],
  ['rejects', async () => JSON.parse('{')],
])('harms nothing when it %s', async (_, onError) => {
  const { outbox, publisher, logs } = replicas();
  const box = outbox({ onError });
  publisher.fail(new Error('Busy.'), { times: 1 });
  await box.createMessages([order, order], NO_TRANSACTION);
  expect(await box.flush()).toMatchObject({ done: 1, retrying: 1 });
  expect(logs.filter((line) => line.includes('onError threw'))).toHaveLength(1);
});
