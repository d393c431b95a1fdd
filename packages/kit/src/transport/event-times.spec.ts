import { expect, it } from '@jest/globals';
import { replicas } from '../../../core/test/boxes.fixture.js';
import { readCloudEvent } from './text-headers.js';

async function receive(attributes: Record<string, unknown>) {
  const { inbox: create, logs } = replicas();
  const inbox = create();
  const all = Object.entries({ specversion: '1.0', id: 'a', source: 'crm', type: 'code', ...attributes });
  const headers = all.map(([name, value]) => [`ce-${name}`, value] as const);
  await inbox.receiveMessage(readCloudEvent(headers, Buffer.from('1'), { percentEncoded: true })!);
  const [message] = await inbox.find().finally(() => inbox.close());
  return { message: message!, logs };
}

it("reads another producer's times, and leaves its time in the metadata too", async () => {
  const time = '2020-02-29t01:02:03.456789+01:00';
  const { message, logs } = await receive({ time, forgeexpiresat: '2999-01-01T00:00:00Z' });
  expect(message).toMatchObject({
    writtenAt: new Date('2020-02-29T00:02:03.456Z'),
    expiresAt: new Date('2999-01-01Z'),
  });
  expect([message.metadata, logs]).toEqual([{ time }, []]);
});

it.each([
  'soon',
  '1',
  1_800_000_000,
  '2999-01-01',
  '2999-01-01T00:00:00',
  '2999-02-30T00:00:00Z',
  '1969-01-01T00:00:00Z',
  '9999-12-31T23:59:59-01:00',
  '%FF',
])('stores a message without the time %j, and warns of the expiry', async (value) => {
  const { message, logs } = await receive({ time: value, forgeexpiresat: value });
  expect([message.writtenAt, message.expiresAt]).toEqual([undefined, undefined]);
  expect(logs).toEqual([expect.stringContaining('without an expiry, because the attribute forgeexpiresat')]);
});
