import { describe, expect, it } from '@jest/globals';
import { InMemoryInboxRepository, InMemoryOutboxRepository, RecordingPublisher } from 'event-forge/testing';
import {
  ConfigurationError,
  Deferrable,
  InboxPublisher,
  InboxService,
  InvalidInputError,
  NO_TRANSACTION,
  OutboxService,
  rawPayload,
  type InboxConfig,
  type MessageStore,
  type OutboxOptions,
} from '../index.js';
import { markReceived } from './tenants.js';

const event = { eventType: 'order.placed', payload: { shop: 'north' } };
const incoming = { ...event, source: 'shop', messageId: '1' };

function withTenants<Store extends MessageStore<any>>(store: Store, tenants: boolean): Store {
  return Object.assign(store, { capabilities: { ...store.capabilities, tenants } });
}

function setUp(tenants = true) {
  const logs: string[] = [];
  const log = (line: string) => void logs.push(line);
  const logger = { log, warn: log, error: log };
  const publisher = new RecordingPublisher();
  return {
    logs,
    publisher,
    outbox: (options: Partial<OutboxOptions> = {}) =>
      new OutboxService({
        repository: withTenants(new InMemoryOutboxRepository(), tenants),
        publisher,
        logger,
        ...options,
      }),
    inbox: (config?: InboxConfig) =>
      new InboxService({ repository: withTenants(new InMemoryInboxRepository(), tenants), logger, config }),
  };
}

const tenantsIn = async (box: { find(): Promise<{ tenant?: string }[]> }) =>
  (await box.find()).map(({ tenant }) => tenant);

describe('the tenant of a message', () => {
  it('is kept by every way of writing to an outbox', async () => {
    class Mail {
      send() {}
    }
    Deferrable()(Mail.prototype, 'send', {});
    const outbox = setUp().outbox({ deferrables: [new Mail()], config: { tenant: ({ eventType }) => eventType } });
    await outbox.withTransaction(async () => {
      await outbox.createMessage({ ...event, tenant: 'a' });
      await outbox.createMessages([{ ...event, tenant: 'b' }, event]);
      await outbox.collect((collector) => {
        collector.add({ ...event, tenant: 'c' });
        collector.add(event);
        expect(collector.list().map(({ tenant }) => tenant)).toEqual(['c', 'order.placed']);
      });
      await outbox.schedule(Mail, { tenant: 'd' }).send();
      await outbox.schedule(Mail).send();
    });
    expect(await tenantsIn(outbox)).toEqual(['a', 'b', 'order.placed', 'c', 'order.placed', 'd', 'call:Mail.send']);
  });

  it('reaches the handler through an InboxPublisher, and is absent from a message that has none', async () => {
    const boxes = setUp();
    const inbox = boxes.inbox();
    const handled: object[] = [];
    inbox.registerHandler('*', (message) => void handled.push(message));
    const outbox = boxes.outbox({ publisher: new InboxPublisher(inbox) });
    const ordered = { ...event, key: 'k' };
    await outbox.createMessages([{ ...ordered, tenant: 'é\n' }, ordered], NO_TRANSACTION);
    await outbox.flush();
    await inbox.flush();
    expect(handled[0]).toHaveProperty('tenant', 'é\n');
    expect(Object.keys(handled[1] ?? { tenant: '' })).not.toContain('tenant');
  });

  it.each([[''], [7], [null], ['a\0'], ['x'.repeat(513)]])('is checked like other names (%#)', async (tenant: any) => {
    const boxes = setUp();
    await expect(boxes.outbox().createMessage({ ...event, tenant }, NO_TRANSACTION)).rejects.toThrow(/^tenant /);
    await expect(boxes.inbox().receiveMessages([{ ...incoming, tenant }])).rejects.toThrow('messages[0].tenant ');
  });

  it('keeps the merge hook from joining the messages of two tenants', async () => {
    const outbox = setUp().outbox({ hooks: { merge: (_, later) => later } });
    const tenants = ['a', 'a', 'b', undefined, undefined];
    await outbox.createMessages(
      tenants.map((tenant) => ({ ...event, key: 'k', tenant })),
      NO_TRANSACTION,
    );
    expect(await outbox.flush()).toMatchObject({ done: 3 });
  });

  it('is left out of a delivery for which it is too long, with one warning', async () => {
    const { inbox: create, logs } = setUp();
    const inbox = create({ limits: { nameBytes: 20 } });
    const tenant = 'x'.repeat(21);
    await inbox.receiveEach([{ ...incoming, tenant }]);
    await inbox.receiveMessage({ ...markReceived({ ...incoming, tenant }), messageId: '2' });
    expect(await tenantsIn(inbox)).toEqual([undefined, undefined]);
    expect(logs).toEqual([expect.stringContaining('config.limits.nameBytes')]);
  });
});

describe('config.tenant', () => {
  it('sees the decoded payload of a delivery, and is not asked about a message that has a tenant', async () => {
    const tenant = ({ payload }: any) => payload.shop;
    const inbox = setUp().inbox({ tenant });
    const sent = { ...incoming, payload: rawPayload(Buffer.from('{"shop":"south"}')) };
    await inbox.receiveEach([sent, { ...sent, messageId: '2', tenant: 'own' }]);
    await inbox.receiveMessages([
      { ...incoming, messageId: '3' },
      { ...incoming, messageId: '4', payload: {} },
    ]);
    expect(await tenantsIn(inbox)).toEqual(['south', 'own', 'north', undefined]);
  });

  it.each<[string, () => any]>([
    ['throws', () => JSON.parse('{')],
    ['returns no name', () => 7],
    ['is async', () => Promise.reject(new Error('late'))],
  ])("fails the app's own write, but not a delivery, when it %s", async (_, tenant) => {
    const { inbox: create, logs } = setUp();
    const inbox = create({ tenant });
    await expect(inbox.receiveMessage(incoming)).rejects.toThrow(/JSON|the result of config.tenant/);
    expect(await inbox.receiveEach([incoming])).toEqual([{ duplicate: false }]);
    expect(logs).toEqual([expect.stringContaining('stored without a tenant')]);
  });
});

describe('a store that does not keep tenants', () => {
  it('is refused at boot with config.tenant, unless the box is disabled', () => {
    const { inbox, outbox } = setUp(false);
    const config = { tenant: () => 'a' };
    expect(() => inbox(config)).toThrow(ConfigurationError);
    expect(() => outbox({ config })).toThrow('config.tenant is set, but this repository does not keep tenants');
    expect(() => outbox({ config, enabled: false })).not.toThrow();
  });

  it('refuses a write or a filter with a tenant', async () => {
    const boxes = setUp(false);
    const [outbox, tenant] = [boxes.outbox(), 'a'];
    await outbox.createMessage(event, NO_TRANSACTION);
    for (const call of [
      () => outbox.createMessage({ ...event, tenant }, NO_TRANSACTION),
      () => boxes.inbox().receiveMessage({ ...incoming, tenant }),
      () => outbox.find({ tenant }),
      () => outbox.cancel({ tenant }),
      () => outbox.deadLetters.count({ tenant, exactCause: 'Error: no' }),
      () => outbox.history.replay({ tenant }),
    ]) {
      await expect(call()).rejects.toThrow(InvalidInputError);
      await expect(call()).rejects.toThrow('tenant is given, but this repository does not keep tenants');
    }
    expect(await outbox.find()).toHaveLength(1);
  });

  it('stores a delivery without its tenant', async () => {
    const { inbox: create, logs } = setUp(false);
    const inbox = create();
    const outbox = setUp().outbox({ publisher: new InboxPublisher(inbox) });
    await outbox.createMessage({ ...event, tenant: 'a' }, NO_TRANSACTION);
    await outbox.flush();
    await inbox.receiveMessage(markReceived({ ...incoming, tenant: 'a' }));
    expect(await tenantsIn(inbox)).toEqual([undefined, undefined]);
    expect(logs).toEqual([expect.stringContaining('does not keep tenants')]);
  });
});
