import { describe, expect, it } from '@jest/globals';
import { z } from 'zod';
import { replicas } from '../../test/boxes.fixture.js';
import { encodedPayloadOf, NO_TRANSACTION, rawPayload, type Codec, type EventUpcasters } from '../index.js';

const schemas = { paid: z.object({ cents: z.number().int(), currency: z.string() }) };
const toCents = { from: [null, 1], to: 2, upcast: ({ euros }: { euros: number }) => ({ cents: euros * 100 }) };
const toCurrency = { from: 2, to: 3, upcast: (old: { cents: number }) => ({ ...old, currency: 'EUR' }) };
const upcasters = { paid: [toCurrency, toCents] };
const current = { cents: 500, currency: 'EUR' };

const paid = (schemaVersion: string | number | undefined, payload: unknown) => ({
  eventType: 'paid',
  schemaVersion,
  payload,
});
const received = (...given: Parameters<typeof paid>) => ({
  ...paid(...given),
  messageId: crypto.randomUUID(),
  source: 'shop',
  key: 'order',
});

describe('an inbox', () => {
  it('gives handlers every known version as the current one', async () => {
    const inbox = replicas().inbox({ schemas, upcasters });
    await inbox.receiveMessages([
      received(undefined, { euros: 5 }),
      received('1', { euros: 5 }),
      received(2, { cents: 500 }),
      received(3, current),
    ]);
    await inbox.flush();
    expect(inbox.handled).toMatchObject(Array(4).fill({ schemaVersion: '3', payload: current }));
  });

  it('takes a payload without a version for current, unless an upcaster takes it', async () => {
    const inbox = replicas().inbox({ schemas, upcasters: { paid: toCurrency } });
    await inbox.receiveMessage(received(undefined, { cents: 1, currency: 'USD' }));
    await inbox.flush();
    expect(inbox.handled[0].payload).toEqual({ cents: 1, currency: 'USD' });
    expect(inbox.handled[0]).not.toHaveProperty('schemaVersion');
  });

  it('upcasts what a codec has decoded', async () => {
    const codec: Codec<{ euros: number }> = {
      contentType: 'text/plain',
      encode: ({ euros }) => Buffer.from(String(euros)),
      decode: (bytes) => ({ euros: Number(bytes) }),
    };
    const inbox = replicas().inbox({ schemas, upcasters, codecs: { paid: codec } });
    await inbox.receiveMessage(received(1, rawPayload(Buffer.from('5'), 'text/plain')));
    await inbox.flush();
    expect(inbox.handled[0].payload).toEqual(current);
  });

  it('upcasts for claim too', async () => {
    const inbox = replicas().inbox({ schemas, upcasters });
    await inbox.receiveMessage(received(1, { euros: 5 }));
    expect(await inbox.claim()).toMatchObject([{ message: { schemaVersion: '3', payload: current } }]);
  });

  it('keeps what was written, for each handler and the dead letters, if an upcaster changes its argument', async () => {
    const upcast = (payload: { amount: number }) => Object.assign(payload, { amount: payload.amount * 100 });
    const inbox = replicas().inbox({ upcasters: { paid: { from: 1, to: 2, upcast } }, config: { maxRetries: 0 } });
    inbox.registerHandler('paid', ({ payload }) => Promise.reject(new Error(JSON.stringify(payload))), { name: 'b' });
    await inbox.receiveMessage(received(1, { amount: 5 }));
    await inbox.flush();
    expect(inbox.handled[0].payload).toEqual({ amount: 500 });
    expect(Buffer.from(encodedPayloadOf(inbox.handled[0]).body).toString()).toBe('{"amount":5}');
    expect(await inbox.deadLetters.list()).toMatchObject([
      { schemaVersion: '1', payload: { amount: 5 }, errors: [{ message: '{"amount":500}' }] },
    ]);
  });

  it.each<[string | number]>([[4], ['2027-01']])('leaves version %s for a replica that knows it', async (version) => {
    const { inbox, clock, logs } = replicas();
    const old = inbox({ schemas, upcasters });
    const events: unknown[] = [];
    old.events$.subscribe((event) => events.push(event));
    await old.receiveMessages([received(version, { minor: 1 }), received(3, current)]);
    await old.flush();
    expect(old.handled).toEqual([]);
    expect(events).toContainEqual({ type: 'unhandled', eventType: 'paid', schemaVersion: String(version) });
    expect(logs).toEqual([expect.stringContaining(`has an upcaster to or from schema version ${version}`)]);

    const next = inbox({ upcasters: { paid: [...upcasters.paid, { from: 3, to: version, upcast: () => 'later' }] } });
    clock.advance(5000);
    await next.flush();
    expect(next.handled.map(({ payload }) => payload)).toEqual([{ minor: 1 }, 'later']);
  });

  const secret = () => {
    throw new Error('secret');
  };
  it.each<[string, EventUpcasters[string], RegExp]>([
    ['is missing', toCurrency, /payload has version "1", but no upcaster leads from there to the current version "3"/],
    ['throws', { from: 1, to: 3, upcast: secret }, /cannot be upcast from version "1" to version "3": secret/],
    ['returns nothing', { from: 1, to: 3, upcast: () => undefined }, /must return the new payload/],
    ['is async', { from: 1, to: 3, upcast: () => Promise.reject(new Error('late')) }, /must be synchronous/],
    ['returns an invalid payload', { ...toCents, to: 3 }, /payload.currency does not fit/],
  ])('makes a dead letter if the upcaster %s, which a replay upcasts once that is mended', async (_, broken, error) => {
    const { inbox, logs } = replicas();
    const first = inbox({ schemas, upcasters: { paid: broken } });
    await first.receiveMessage(received(1, { euros: 5 }));
    await first.flush();
    const [dead] = await first.deadLetters.list();
    expect(dead).toMatchObject({ errors: [{ message: expect.stringMatching(error) }] });
    expect(logs.join()).not.toContain('secret');

    const mended = inbox({ schemas, upcasters });
    await mended.deadLetters.replay({ id: dead!.id });
    await mended.flush();
    expect(mended.handled).toMatchObject([{ payload: current }]);
  });
});

describe('an outbox', () => {
  it('checks an earlier version as receivers will see it, and publishes it as written', async () => {
    const { outbox, publisher } = replicas();
    const box = outbox({ schemas, upcasters });
    await expect(box.createMessage(paid(1, { euros: 'five' }), NO_TRANSACTION)).rejects.toThrow(/payload.cents/);
    await box.createMessage(paid(1, { euros: 5 }), NO_TRANSACTION);
    await box.flush();
    expect(publisher.messages.map(({ schemaVersion, payload }) => [schemaVersion, payload])).toEqual([
      ['1', { euros: 5 }],
    ]);
  });

  it('refuses a version that it does not know, and a missing one that would be upcast', async () => {
    const box = replicas().outbox({ upcasters });
    await expect(box.createMessage(paid(undefined, current), NO_TRANSACTION)).rejects.toThrow(
      /^schemaVersion is missing.* The current one is "3"/,
    );
    await expect(box.createMessages([paid(3, current), paid(4, current)], NO_TRANSACTION)).rejects.toThrow(
      /^messages\[1\].schemaVersion is "4", which/,
    );
  });
});

const step = (from: unknown, to: unknown) => ({ from, to, upcast: () => ({}) });
it.each<[string, unknown, RegExp]>([
  [
    'a circle',
    { a: [step(null, 1), step(1, 2), step(2, 1)] },
    /upcasters.a goes round in a circle, from "1" to "2" to "1"/,
  ],
  ['a step to itself', { a: step(1, '1') }, /goes round in a circle/],
  ['two from one version', { a: [step(1, 2), step([null, '1'], 2)] }, /has two upcasters from version "1"/],
  ['a gap', { a: [step(1, 2), step(3, 4)] }, /ends at both version "2" and version "4"/],
  ['a missing from', { a: step(undefined, 2) }, /upcasters.a.from is undefined/],
  ['a pattern', { 'a.*': step(1, 2) }, /an event type, not a pattern/],
])('refuses upcasters with %s', (_, given, error) => {
  expect(() => replicas().inbox({ upcasters: given as EventUpcasters })).toThrow(error);
});
