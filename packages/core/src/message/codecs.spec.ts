import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { describe, expect, it, jest } from '@jest/globals';
import { runUntilIdle } from 'event-forge/testing';
import { z } from 'zod';
import { replicas } from '../../test/boxes.fixture.js';
import { BufOrderSchema, Order, ReflectedOrder } from '../../test/protobuf.fixture.js';
import { bufCodec, bytesCodec, encodedPayloadOf, InboxPublisher, NO_TRANSACTION } from '../index.js';
import { protobufCodec, rawPayload, type Codec, type EventCodecs } from '../index.js';

const order = { id: 'o1', cents: 2n ** 60n };
const bytes = Buffer.from(Order.encode(order).finish());
const broken = rawPayload(Buffer.from([10, 200, 1]), 'application/protobuf');
const codecs = { order: protobufCodec(Order, { schemaVersion: 2 }) };
const reflected = protobufCodec(ReflectedOrder);
const buf = bufCodec(BufOrderSchema, { toBinary, fromBinary });
const csv: Codec<string[]> = {
  contentType: 'text/csv',
  encode: (cells) => Buffer.from(cells.join()),
  decode: (body) => body.toString().split(','),
};
const writer = { config: { writeOnly: true } };
const incoming = (messageId: string, payload: unknown) => ({ source: 's', messageId, eventType: 'order', payload });

describe.each<[string, EventCodecs[string], unknown, string, string?]>([
  ['ts-proto', codecs.order, order, 'application/protobuf', '2'],
  ['buf', buf, create(BufOrderSchema, order), 'application/protobuf'],
  ['protobufjs', reflected, { id: 'o1', lines: [{ count: 2 }], tags: { a: 1 } }, 'application/protobuf'],
  ["a user's codec", csv, ['a', 'b'], 'text/csv; forge=codec'],
])('%s', (_, codec, payload, contentType, schemaVersion) => {
  it('passes a relay without the codec, and waits for an inbox replica with it', async () => {
    const app = replicas();
    const [lacking, having] = [app.inbox(), app.inbox({ codecs: { order: codec } })];
    await app
      .outbox({ ...writer, codecs: { 'ord*': codec } })
      .createMessage({ eventType: 'order', payload }, NO_TRANSACTION);
    await runUntilIdle(app.outbox({ publisher: new InboxPublisher(lacking) }), lacking);
    expect(await lacking.find()).toMatchObject([{ attempts: 0, state: 'scheduled', payload: expect.any(Buffer) }]);
    expect(app.logs.join()).toContain(`for a replica that has a codec for ${contentType}`);
    app.clock.advance(5000);
    await having.flush();
    expect(lacking.handled).toEqual([]);
    expect(having.handled).toMatchObject([{ payload, contentType }]);
    expect(having.handled[0].schemaVersion).toBe(schemaVersion);
  });
});

it('a publisher gets the value and the bytes, which another library reads', async () => {
  const app = replicas();
  const outbox = app.outbox({ codecs: { order: buf } });
  await outbox.createMessage({ eventType: 'order', payload: create(BufOrderSchema, order) }, NO_TRANSACTION);
  await outbox.flush();
  const [message] = app.publisher.messages;
  expect(message?.payload).toMatchObject(order);
  const decoded = ReflectedOrder.decode(encodedPayloadOf(message!).body);
  expect(ReflectedOrder.toObject(decoded, { longs: String })).toEqual({ id: 'o1', cents: String(order.cents) });
  await app
    .outbox({ codecs: { order: reflected } })
    .createMessage({ eventType: 'order', payload: decoded }, NO_TRANSACTION);
});

it('bytes keep their content type, and need no codec to arrive', async () => {
  const app = replicas();
  const inbox = app.inbox();
  const outbox = app.outbox({ publisher: new InboxPublisher(inbox), codecs: { pdf: bytesCodec('application/pdf') } });
  await outbox.createMessage({ eventType: 'pdf', payload: bytes }, NO_TRANSACTION);
  await runUntilIdle(outbox, inbox);
  expect(inbox.handled).toMatchObject([{ payload: bytes, contentType: 'application/pdf' }]);
});

it.each<[string, EventCodecs[string], unknown]>([
  ['payload.lines.count', reflected, { lines: [{ count: 'two' }] }],
  ['payload.lines[1].count', reflected, { lines: [{ count: 1, weight: 0.1 }, { count: 2 ** 31 }] }],
  ['payload.cets', reflected, { id: 'o1', cents: 5, cets: 5 }],
  ['payload.id', codecs.order, { id: '\ud800', cents: 1n }],
  ['payload.extra', codecs.order, { ...order, extra: true }],
  ['payload', codecs.order, { id: 'o1', cents: 1.5 }],
  ['payload', codecs.order, null],
  ['payload', codecs.order, bytes],
  ['payload', codecs.order, broken],
  ['payload', buf, order],
  ['payload', bytesCodec(), 'text'],
  ['payload', csv, ['x'.repeat(2 ** 20 + 1)]],
  ['payload', { ...csv, encode: (() => Promise.reject(new Error('Late.'))) as never }, []],
])('a bad %s is refused before the store is asked (%#)', async (path, codec, payload) => {
  const app = replicas();
  const write = jest.spyOn(app.stores.outbox, 'write');
  const created = app.outbox({ codecs: { a: codec } }).createMessages([{ eventType: 'a', payload }], NO_TRANSACTION);
  await expect(created).rejects.toMatchObject({ code: 'EVENT_FORGE_INVALID_INPUT', path: `messages[0].${path}` });
  expect(write).not.toHaveBeenCalled();
});

it('undecodable bytes fail their message alone, and are listed as bytes', async () => {
  const inbox = replicas().inbox({ codecs });
  const metadata = { from: 'afar' };
  const older = rawPayload(bytes, 'application/x-protobuf; messageType=shop.Order');
  await inbox.receiveMessages([{ ...incoming('1', broken), metadata }, incoming('2', older)]);
  expect(await inbox.flush()).toMatchObject({ done: 1, dead: 1 });
  expect(inbox.handled).toMatchObject([{ payload: order }]);
  expect(await inbox.deadLetters.list()).toMatchObject([
    { payload: broken.body, metadata, errors: [{ message: expect.stringContaining('cannot be decoded') }] },
  ]);
});

it('a schema version picks its codec, and one that is not known waits', async () => {
  const versions = { order: [codecs.order, { ...csv, schemaVersion: 1 }] };
  const inbox = replicas().inbox({ codecs: versions });
  await inbox.receiveMessages([
    incoming('new', order),
    { ...incoming('old', ['o1']), schemaVersion: 1 },
    incoming('from before the codec', rawPayload(Buffer.from('{"id":"o1"}'))),
    { ...incoming('future', rawPayload(bytes, 'application/protobuf')), schemaVersion: 3 },
    incoming('of no known type', rawPayload(bytes, 'application/octet-stream')),
  ]);
  expect(await inbox.flush()).toMatchObject({ done: 3, deferred: 2 });
  expect(inbox.handled.map(({ payload }) => payload)).toEqual([order, ['o1'], { id: 'o1' }]);
  await expect(inbox.receiveMessage({ ...incoming('x', order), schemaVersion: 3 })).rejects.toThrow(/Use 2, 1/);
});

it('schemas, searches and pull see the decoded value', async () => {
  const outbox = replicas().outbox({ codecs, schemas: { order: z.object({ cents: z.bigint().positive() }) } });
  const write = (cents: bigint) =>
    outbox.createMessage({ eventType: 'order', payload: { id: '', cents } }, NO_TRANSACTION);
  await expect(write(-1n)).rejects.toMatchObject({ path: 'payload.cents' });
  await write(1n);
  expect(await outbox.find()).toMatchObject([{ payload: { cents: 1n } }]);
  expect(await outbox.claim()).toMatchObject([{ message: { payload: { cents: 1n } } }]);
});

it('claim() skips messages whose codec is missing, and returns even if they become due again', async () => {
  const app = replicas();
  await app.inbox({ codecs }).receiveMessages([incoming('1', order), incoming('2', order)]);
  const lacking = app.inbox();
  const slowly = lacking.events$.subscribe(() => app.clock.advance(5000));
  expect(await lacking.claim()).toEqual([]);
  slowly.unsubscribe();
  expect(await app.inbox({ codecs }).claim({ limit: 2 })).toMatchObject([{ attempt: 1 }, { attempt: 1 }]);
});

it('the merge hook gets decoded values, and is not called without the codec', async () => {
  const merge = jest.fn((a: any, b: any) => ({
    payload: { id: 'o1', cents: BigInt(a.payload.cents) + BigInt(b.payload.cents) },
  }));
  const app = replicas();
  const outbox = app.outbox({ codecs, hooks: { merge } });
  const halves = [1, 2].map(() => ({ eventType: 'order', key: 'k', payload: { id: 'o1', cents: order.cents / 2n } }));
  await outbox.createMessages(halves, NO_TRANSACTION);
  await outbox.flush();
  expect(app.publisher.messages.map(encodedPayloadOf)).toEqual([{ contentType: 'application/protobuf', body: bytes }]);
  await outbox.createMessages(halves, NO_TRANSACTION);
  expect(await app.outbox({ hooks: { merge } }).flush()).toMatchObject({ done: 2 });
  expect(merge).toHaveBeenCalledTimes(1);
});

it('a loaded payload is encoded by the codec, and waits for a relay that has it', async () => {
  const app = replicas();
  const hooks = { loadPayload: () => order };
  const outbox = app.outbox({ codecs, hooks });
  await outbox.createMessage({ eventType: 'order', payload: { id: 'o1', cents: 0n } }, NO_TRANSACTION);
  expect(await app.outbox({ hooks }).flush()).toMatchObject({ deferred: 1 });
  app.clock.advance(5000);
  await outbox.flush();
  expect(app.publisher.messages.map(encodedPayloadOf)).toEqual([{ contentType: 'application/protobuf', body: bytes }]);
});

it.each<[unknown, RegExp]>([
  [Order, /codecs\.a\.contentType is undefined/],
  [{ ...csv, contentType: 'text/csv\r\nx: y' }, /codecs\.a\.contentType/],
  [BufOrderSchema, /codecs\.a is an object, but must be a codec/],
])('what is not a codec stops the boot (%#)', (codec, problem) => {
  expect(() => replicas().inbox({ codecs: { a: codec as Codec } })).toThrow(problem);
});
