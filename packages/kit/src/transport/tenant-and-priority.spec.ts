import { describe, expect, it } from '@jest/globals';
import { InboxService, type CloudEventReaders, type InboxMessageInput } from '../../../core/src/index.js';
import { InMemoryInboxRepository } from '../../../testing/src/index.js';
import { outboxMessage } from '../../test/transport.fixture.js';
import { readPlainMessage } from './plain-message.js';
import { readStructuredCloudEvent } from './read-cloud-event.js';
import { toStructuredCloudEvent } from './structured-event.js';
import { applyCloudEventReaders } from './tenant-and-priority.js';
import { readCloudEvent, toBinaryCloudEvent } from './text-headers.js';

const binding = { prefix: 'ce-', percentEncoded: true } as const;
const required = { specversion: '1.0', id: '1', source: '/crm', type: 'lead.won' };
const body = Buffer.from('{"shop":7}');

const binary = (attributes: object) =>
  readCloudEvent(
    Object.entries({ ...required, ...attributes }).map(([name, value]) => [`ce-${name}`, value]),
    body,
    binding,
  )!;

const structured = (attributes: object) =>
  readStructuredCloudEvent(Buffer.from(JSON.stringify({ ...required, ...attributes, data: { shop: 7 } })));

const plain = (readers: object) =>
  readPlainMessage(
    { bytes: body, fields: {}, metadata: {}, defaults: { messageId: '1', source: 'crm', eventType: 'lead.won' } },
    readers,
  );

/** Gives an inbox a copy of the input, as a consumer of someone else's might. */
async function stored(input: InboxMessageInput) {
  const warnings: string[] = [];
  const log = (line: string) => void warnings.push(line);
  const inbox = new InboxService({ repository: new InMemoryInboxRepository(), logger: { log, warn: log, error: log } });
  await inbox.receiveMessages([{ ...input }, { ...input, messageId: '2' }]);
  const [message] = await inbox.find();
  return { tenant: message!.tenant, priority: message!.priority, metadata: message!.metadata, warnings };
}

describe('sending', () => {
  // The first release ignores unknown attributes of an event that has `forgemetadata`.
  it('adds two attributes for a tenant and a priority, and changes nothing else', () => {
    const message = outboxMessage({ metadata: { tenant: 'mine' } });
    const withBoth = { ...message, tenant: 'é\n', priority: -3 };
    const { headers } = toBinaryCloudEvent(message, 'shop', binding);
    const document = toStructuredCloudEvent(message, 'shop').toString();
    expect(Object.keys(headers).filter((name) => name.includes('forge'))).toEqual(['ce-forgemetadata']);
    expect(toBinaryCloudEvent(withBoth, 'shop', binding).headers).toEqual({
      ...headers,
      'ce-forgetenant': '%C3%A9%0A',
      'ce-forgepriority': '-3',
    });
    expect(toStructuredCloudEvent(withBoth, 'shop').toString()).toBe(
      document.replace('"forgemetadata"', () => '"forgetenant":"é\\n","forgepriority":"-3","forgemetadata"'),
    );
  });
});

describe("another producer's CloudEvent", () => {
  it('can set both fields, as text or as numbers', async () => {
    const expected = { tenant: '7', priority: -2, metadata: {}, warnings: [] };
    expect(await stored(binary({ forgetenant: '7', forgepriority: '-2' }))).toEqual(expected);
    expect(await stored(structured({ forgetenant: 7, forgepriority: -2 }))).toEqual(expected);
  });

  it('keeps attributes named tenant and priority as metadata', async () => {
    const metadata = { tenant: 'a', priority: '5' };
    expect(await stored(binary(metadata))).toEqual({ tenant: undefined, priority: 0, metadata, warnings: [] });
  });

  it.each([['%FF'], ['a%00'], ['x'.repeat(513)], [Buffer.from([255])], [1.5], [true], [{}]])(
    'is stored without a tenant that is invalid, with one warning (%#)',
    async (forgetenant) => {
      expect(await stored(binary({ forgetenant, forgepriority: '4' }))).toMatchObject({
        tenant: undefined,
        priority: 4,
        warnings: [expect.stringContaining('tenant')],
      });
    },
  );

  it.each([['high'], ['%FF'], ['32768'], ['1.5'], [-32768], [2n ** 64n], [true], [{}]])(
    'is stored without a priority that is invalid, with one warning (%#)',
    async (forgepriority) => {
      expect(await stored(binary({ forgetenant: 'a', forgepriority }))).toMatchObject({
        tenant: 'a',
        priority: 0,
        warnings: [expect.stringContaining('the attribute forgepriority')],
      });
    },
  );
});

describe("a consumer's functions", () => {
  const sent = () => binary({ forgetenant: 'sent', forgepriority: '9', subject: 'vip' });

  it('choose the fields of a plain message', async () => {
    const readers = { tenant: ({ body }: any) => body.shop, priority: () => '3' };
    expect(await stored(plain(readers))).toMatchObject({ tenant: '7', priority: 3, warnings: [] });
  });

  it.each<[CloudEventReaders, string | undefined, number]>([
    [{}, 'sent', 9],
    [{ tenant: ({ payload }: any) => payload.shop }, '7', 9],
    [{ tenant: ({ source, metadata, tenant }) => `${source} ${metadata.subject} ${tenant}` }, '/crm vip sent', 9],
    [{ priority: ({ priority }) => Math.min(priority, 1) }, 'sent', 1],
    [{ tenant: () => undefined, priority: () => null }, undefined, 0],
  ])('replace those of a CloudEvent (%#)', async (readers, tenant, priority) => {
    expect(await stored(applyCloudEventReaders(sent(), readers))).toMatchObject({ tenant, priority, warnings: [] });
  });

  it('cannot keep a message out by failing, nor put its payload in the log', async () => {
    const readers: any = { tenant: () => JSON.parse('secret'), priority: () => Promise.reject(new Error('late')) };
    for (const input of [plain(readers), applyCloudEventReaders(sent(), readers)]) {
      const { tenant, priority, warnings } = await stored(input);
      expect([tenant, priority]).toEqual([undefined, 0]);
      expect(warnings).toEqual([expect.stringMatching(/\.tenant threw/), expect.stringMatching(/\.priority did not/)]);
      expect(warnings.join()).not.toContain('secret');
    }
  });
});
