import { expect, it, jest } from '@jest/globals';
import { RecordingPublisher } from 'event-forge/testing';
import { replicas } from '../../test/boxes.fixture.js';
import { NO_TRANSACTION, type OutboxOptions, type OutboxService } from '../index.js';

const options = {
  destinations: {
    audit: new RecordingPublisher(),
    sms: new RecordingPublisher(),
    mail: { publisher: new RecordingPublisher(), eventType: ['order.placed', '*.placed', 'user.joined'] },
  },
  routes: { 'order.*': ['default', 'audit'], '*.placed': 'audit', 'sms.*': 'sms' },
} satisfies Partial<OutboxOptions>;

async function stored(outbox: OutboxService, eventType: string, destination?: string | string[]) {
  const { id } = await outbox.createMessage({ eventType, payload: {}, destination }, NO_TRANSACTION);
  return (await outbox.find({ id })).map((message) => message.destination);
}

it.each([
  ['order.placed', ['default', 'audit', 'mail']],
  ['order.paid', ['default', 'audit']],
  ['sms.code', ['sms']],
  ['user.joined', ['default', 'mail']],
  ['constructor', ['default']],
])('%s goes once to each of %j, from a relay and from a write-only process', async (eventType, expected) => {
  for (const writeOnly of [false, true]) {
    const outbox = replicas().outbox({ ...options, config: { writeOnly } });
    expect(outbox.destinationsOf(eventType)).toEqual(expected);
    expect(await stored(outbox, eventType)).toEqual(expected);
  }
});

it('a message that names destinations goes there and nowhere else', async () => {
  const outbox = replicas().outbox(options);
  expect(await stored(outbox, 'order.placed', 'sms')).toEqual(['sms']);
  expect(await stored(outbox, 'order.placed', ['mail', 'sms', 'mail'])).toEqual(['mail', 'sms']);
  await expect(stored(outbox, 'a', ['mail', 'fax'])).rejects.toThrow(/destination names "fax".*audit, sms, mail/);
  await expect(stored(outbox, 'a', [])).rejects.toMatchObject({ path: 'destination' });
});

it.each([false, true])('a message with no route is refused before the store is asked (%s)', async (writeOnly) => {
  const app = replicas();
  const write = jest.spyOn(app.stores.outbox, 'write');
  const outbox = app.outbox({ ...options, publisher: undefined, routes: { 'sms.*': 'sms' }, config: { writeOnly } });
  const inputs = ['sms.code', 'cart.left'].map((eventType) => ({ eventType, payload: {} }));
  await expect(outbox.createMessages(inputs, NO_TRANSACTION)).rejects.toThrow(
    /^messages\[1\]\.eventType is "cart.left", which has no route\. Add a rule/,
  );
  expect(write).not.toHaveBeenCalled();
});

it.each<[Partial<OutboxOptions>, RegExp]>([
  [{ routes: { 'order.*': 'mial' } }, /routes\["order.\*"\] names "mial".*there are: default/],
  [{ routes: { a: 'mail' }, publisher: undefined, config: { writeOnly: true } }, /names "mail".*'elsewhere'/],
  [{ routes: { a: [] } }, /routes\.a is an empty array/],
  [{ destinations: { 'deferred-calls': 'elsewhere' } }, /reserved/],
  [{ destinations: { mail: { publisher: 'elsewhere', eventType: '' } } }, /destinations\.mail\.eventType/],
])('%j stops the boot', (given, problem) => {
  expect(() => replicas().outbox(given)).toThrow(problem);
});

it('a destination that is served elsewhere is routed to, and left for the process that serves it', async () => {
  const app = replicas();
  const mail = new RecordingPublisher();
  const routes = { 'order.*': ['default', 'mail'] };
  const web = app.outbox({ destinations: { mail: 'elsewhere' }, routes });
  await stored(web, 'order.placed');
  expect(await web.flush()).toMatchObject({ done: 1 });
  expect(await app.outbox({ publisher: 'elsewhere', destinations: { mail }, routes }).flush()).toMatchObject({
    done: 1,
  });
  expect(mail.messages.map(({ id }) => id)).toEqual(app.publisher.messages.map(({ id }) => id));
});

it('a write-only process that declares nothing writes to default, or to any name', async () => {
  const outbox = replicas().outbox({ publisher: undefined, config: { writeOnly: true } });
  expect([await stored(outbox, 'a'), await stored(outbox, 'a', 'mail')]).toEqual([['default'], ['mail']]);
});

it('a publisher is made once, and closed, although making the next one keeps failing', async () => {
  const close = jest.fn();
  const first = jest.fn(() => ({ publish() {}, close }));
  const outbox = replicas().outbox({ destinations: { first, second: () => Promise.reject(new Error('no login')) } });
  await expect(outbox.open()).rejects.toThrow('no login');
  await expect(outbox.open()).rejects.toThrow('no login');
  await outbox.close();
  expect([first.mock.calls.length, close.mock.calls.length]).toEqual([1, 1]);
});
