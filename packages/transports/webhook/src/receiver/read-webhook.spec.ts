import { describe, expect, it } from '@jest/globals';
import { correlation, InboxService, type InboxConfig } from '../../../../core/src/index.js';
import { toStructuredCloudEvent } from '../../../../kit/src/index.js';
import { outboxMessage } from '../../../../kit/test/transport.fixture.js';
import { InMemoryInboxRepository } from '../../../../testing/src/index.js';
import { signatureHeaders } from '../signature.js';
import type { WebhookSource } from './receiver.options.js';
import { WebhookReceiver, type WebhookRequest } from './webhook.receiver.js';

const key = Buffer.alloc(32, 1);
const ours = toStructuredCloudEvent(outboxMessage({ id: '1', tenant: 'north', priority: 9 }), 'shop');
const theirs = Buffer.from('{"type":"lead.won","account":7}');

async function receive(rawBody: Buffer, source: Partial<WebhookSource>, tenants = true) {
  const warnings: string[] = [];
  const log = (line: string) => void warnings.push(line);
  const repository = new InMemoryInboxRepository();
  Object.assign(repository, { capabilities: { ...repository.capabilities, tenants } });
  const inbox = new InboxService({ repository, logger: { log, warn: log, error: log } });
  const receiver = new WebhookReceiver(inbox, { sources: { shop: { secret: key.toString('base64'), ...source } } });
  const request = { rawBody, headers: signatureHeaders([key], '1', rawBody) } as unknown as WebhookRequest;
  expect(await receiver.receive('shop', request)).toMatchObject({ status: 200 });
  const [message] = await inbox.find();
  return [message!.tenant, message!.priority, warnings.join()];
}

describe("a webhook's tenant and priority", () => {
  it('are ignored unless its source is trusted with them', async () => {
    expect(await receive(ours, {})).toEqual([undefined, 0, expect.stringContaining('Set trustTenantAndPriority')]);
    expect(await receive(ours, { trustTenantAndPriority: false })).toEqual([undefined, 0, '']);
    expect(await receive(ours, { trustTenantAndPriority: true })).toEqual(['north', 9, '']);
  });

  it("come from the source's functions, whatever the body's format", async () => {
    const functions = { tenant: ({ account = 'shop' }: any) => account, priority: () => -1 };
    expect(await receive(theirs, functions)).toEqual(['7', -1, '']);
    expect(await receive(ours, functions)).toEqual(['shop', -1, '']);
    expect(await receive(ours, { priority: () => 1, trustTenantAndPriority: true })).toEqual(['north', 1, '']);
  });

  it('do not keep it out of a store that has no tenants', async () => {
    const stored = await receive(ours, { trustTenantAndPriority: true }, false);
    expect(stored).toEqual([undefined, 9, expect.stringContaining('does not keep tenants')]);
  });
});

describe("a webhook's metadata", () => {
  const metadata = { tenantId: 'north', userId: 'admin', correlationId: 'c1', forgecontext: '["userId","tenantId"]' };
  const rawBody = toStructuredCloudEvent(outboxMessage({ id: '1', metadata }), 'shop');

  async function handle(config: InboxConfig, captured?: Record<string, string>, batchBy?: string[]) {
    const warnings: string[] = [];
    const log = (line: string) => void warnings.push(line);
    const conversation = correlation();
    let restored: Record<string, string> = {};
    const inbox = new InboxService({
      repository: new InMemoryInboxRepository(),
      logger: { log() {}, warn: log, error: log },
      context: [
        conversation,
        { batchBy, capture: () => captured, restore: (given, next) => ((restored = given), next()) },
      ],
      config: { tenant: (input) => input.metadata?.tenantId, ...config },
    });
    const seen: unknown[] = [];
    inbox.registerHandler('*', (message) =>
      seen.push(message.tenant, message.metadata.userId, conversation.currentId()),
    );
    const receiver = new WebhookReceiver(inbox, { sources: { shop: { secret: key.toString('base64') } } });
    await receiver.receive('shop', {
      rawBody,
      headers: signatureHeaders([key], '1', rawBody),
    } as unknown as WebhookRequest);
    await inbox.flush();
    return { context: [restored.tenantId, restored.userId], seen, warned: warnings.join().includes('trustContext') };
  }

  it('is kept but not restored as context, apart from its correlation id', async () => {
    expect(await handle({})).toEqual({
      context: [undefined, undefined],
      seen: [undefined, 'admin', 'c1'],
      warned: true,
    });
    expect(await handle({ trustContext: () => false })).toMatchObject({
      context: [undefined, undefined],
      warned: false,
    });
  });

  it('is not kept from config.tenant in silence, whatever the carriers batch by', async () => {
    expect(await handle({}, undefined, [])).toMatchObject({ seen: [undefined, 'admin', 'c1'], warned: true });
  });

  it('gives way to what the receiver captures', async () => {
    const handled = await handle({}, { tenantId: 'south' });
    expect(handled).toMatchObject({ context: ['south', undefined], seen: ['south', 'admin', 'c1'] });
  });

  it('is restored if trustContext says so', async () => {
    const handled = await handle({ trustContext: ({ source }) => source === 'shop' });
    expect(handled).toEqual({ context: ['north', 'admin'], seen: ['north', 'admin', 'c1'], warned: false });
  });
});
