import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { Parser } from '@asyncapi/parser';
import { afterAll, describe, expect, it } from '@jest/globals';
import { NO_TRANSACTION, OutboxService, rawPayload } from 'event-forge/core';
import { PostgresOutboxRepository } from 'event-forge/postgres';
import pg from 'pg';
import { parse } from 'yaml';
import { createTestDatabase } from '../../../../libs/test-support/src/index.js';
import { importAsyncApi } from '../../relay/src/internal.js';
import { configFile, configFolder, WEBHOOK_SECRET } from '../../relay/test/config.fixture.js';
import { eventForge } from '../test/command.fixture.js';

const { asyncApiDocument, toYaml } = await importAsyncApi();

const CONFIG = `
info: { title: Shop, version: '2.0' }
boxes:
  outbox:
    destinations: { sms: elsewhere }
    routes: { 'order.*': [default, crm], 'sms.*': sms }
pipelines:
  broker:
    from: outbox
    to:
      transport: rabbitmq
      url: amqp://shop:typed/secret@broker.example:5672
      exchange: \${STAGE}.shop
    filter: payload.total > \`10\`
    transform: '{id: payload.id, total: abs(payload.total), lines: length(payload.lines)}'
  crm:
    from: outbox
    destination: crm
    to:
      transport: webhook
      url: \${HOOK_URL}
      secret: \${HOOK_SECRET}
  payments:
    from: { transport: nats, url: '\${NATS}', durable: shop }
    to: inbox
    filter: source == 'bank'
events:
  order.placed:
    description: "Paid for.\\nNot shipped."
    schema:
      $schema: http://json-schema.org/draft-07/schema#
      type: object
      required: [id]
      properties:
        total: { $ref: '#/definitions/money' }
        type: { type: string, pattern: '^\${x}', maxLength: '5' }
      definitions: { money: { type: number } }
  order/placed:
  sms.sent: { contentType: text/plain }
  payment.made: { box: inbox, schema: { type: object } }
`;

const folder = configFolder();
const path = folder.write('relay.yml', CONFIG);
afterAll(() => rmSync(folder.path, { recursive: true }));

describe('validate-config', () => {
  it('accepts a good file and connects to nothing, and names the line of a bad one', async () => {
    let connections = 0;
    const server = createServer((socket) => (connections++, socket.destroy())).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const host = `127.0.0.1:${(server.address() as AddressInfo).port}`;
    const env = {
      DATABASE_URL: `postgres://${host}/shop`,
      STAGE: 'live',
      HOOK_URL: `http://${host}`,
      HOOK_SECRET: WEBHOOK_SECRET,
      NATS: `nats://${host}`,
    };
    const local = folder.write('local.yml', CONFIG.replace('typed/secret@broker.example:5672', `pw@${host}`));
    const [good, bad] = await Promise.all([
      eventForge(['validate-config', '-c', local], env),
      eventForge(['validate-config', '-c', local], { ...env, HOOK_SECRET: 'hunter2' }),
    ]).finally(() => server.close());
    expect(good).toMatchObject({
      code: 0,
      stderr: '',
      stdout: expect.stringContaining('is valid: 3 pipelines, 4 events.'),
    });
    expect(bad).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^(?!.*hunter2).*line 22: pipelines.crm.to.secret/),
    });
    expect(connections).toBe(0);
  });
});

describe('dry-run', () => {
  it('shows the way of each sample, with no database and no secret', async () => {
    const samples = `{"eventType":"order.placed","payload":{"id":9007199254740993,"total":20,"lines":[1]}}
      {"eventType":"order.\\u001b[2J","payload":{"total":1},"destination":"default"}
      {"eventType":"other","payload":{"total":11}}
      {"eventType":"sms.sent","payload":"aGk=","payloadEncoding":"base64"}`;
    const inbound = eventForge([
      'dry-run',
      '-c',
      path,
      '-b',
      'inbox',
      '--sample',
      folder.write('in.json', [{ eventType: 'a', payload: 1, source: 'bank' }]),
    ]);
    const { code, stdout } = await eventForge(['dry-run', '-c', path, '--sample', '-'], {}, samples);
    expect(stdout.replaceAll('outbox:default: sample-', '').trimEnd().split('\n')).toEqual([
      '1 (order.placed) -> default -> pipeline broker: becomes {"id":9007199254740993,"total":20,"lines":1}',
      '1 (order.placed) -> crm -> pipeline crm: passes unchanged',
      '2 (order.\\u001b[2J) -> default -> pipeline broker: is filtered out',
      expect.stringMatching(/^3 \(other\) -> default -> pipeline broker: becomes a dead letter. The transform/),
      '4 (sms.sent) -> sms: waits for another process, since no pipeline takes it',
    ]);
    expect(code).toBe(1);
    expect(await inbound).toMatchObject({
      code: 0,
      stdout: 'inbox:default: sample-1 (a) -> pipeline payments: passes unchanged\n',
    });
  });

  it('shows what would become of waiting messages, and leaves them waiting', async () => {
    const database = await createTestDatabase();
    const pool = new pg.Pool({ connectionString: database.url });
    const outbox = new OutboxService({ repository: new PostgresOutboxRepository(pool), config: { writeOnly: true } });
    try {
      const payload = rawPayload(Buffer.from('{"id":9007199254740993,"total":20,"lines":[]}'));
      await outbox.createMessage({ id: 'a', eventType: 'order.placed', payload }, NO_TRANSACTION);
      const before = await outbox.find();
      const { code, stdout } = await eventForge(['dry-run', '-c', path, '--json'], { DATABASE_URL: database.url });
      expect(stdout).toBe(
        '{"box":"outbox:default","id":"a","eventType":"order.placed","destination":"default","pipeline":"broker",' +
          '"outcome":"transformed","payload":{"id":9007199254740993,"total":20,"lines":0}}\n',
      );
      expect([code, await outbox.find()]).toEqual([0, before]);
    } finally {
      await outbox.close();
      await pool.end();
      await database.drop();
    }
  });
});

describe('asyncapi', () => {
  const ERROR = 0;
  const refuse = (schema: string) => ({
    schema,
    order: 0,
    canRead: true,
    read: () => Promise.reject(new Error('No fetching.')),
  });
  const parser = new Parser({
    __unstable: { resolver: { resolvers: ['http', 'https', 'file'].map(refuse) } },
  });
  const errorsIn = async (text: string) =>
    (await parser.validate(text))
      .filter(({ severity }) => (severity as number) === ERROR)
      .map(({ message, path }) => `${path.join('.')}: ${message}`);

  it('prints the events and routes as YAML or JSON that the parser accepts, with no secret', async () => {
    const env = { STAGE: 'hunter2', HOOK_URL: 'https://hunter2.example' };
    const [yaml, json] = await Promise.all([
      eventForge(['asyncapi', '-c', path], env),
      eventForge(['asyncapi', '-c', path, '--json']),
    ]);
    expect(await errorsIn(yaml.stdout)).toEqual([]);
    expect(parse(yaml.stdout)).toEqual(json.json);
    expect(yaml.stdout).not.toMatch(/hunter2|typed|secret/);
    const { servers, channels, operations, components } = json.json;
    expect(servers.broker).toEqual({ host: 'broker.example:5672', protocol: 'amqp' });
    expect(channels.broker.address).toBe('{STAGE}.shop');
    expect(
      Object.entries<any>(channels).map(([name, { messages }]) => [
        name,
        operations[name].action,
        ...Object.keys(messages),
      ]),
    ).toEqual([
      ['broker', 'send', 'order_placed', 'order_placed_2'],
      ['crm', 'send', 'order_placed'],
      ['sms', 'send', 'sms_sent'],
      ['payments', 'receive', 'payment_made'],
    ]);
    expect(channels.broker.messages.order_placed.payload).toBeUndefined();
    expect(channels.crm.messages.order_placed.payload.properties.data).toEqual({
      $ref: '#/components/schemas/order_placed',
    });
    expect(components.schemas.order_placed.properties.total).toEqual({
      $ref: '#/components/schemas/order_placed/definitions/money',
    });
  });

  it.each([
    ['events alone', 'events: { a: { description: "tab\\t\\u202e" } }'],
    [
      'pipelines alone',
      'pipelines: { a: { from: outbox, to: { transport: kafka, topic: t, client: { brokers: [b:1] } } } }',
    ],
  ])('makes a valid document of %s', async (_, text) => {
    expect(await errorsIn(toYaml(asyncApiDocument(configFile(text))).join('\n'))).toEqual([]);
  });

  it("gives no address that an expression picks, keeps a transformed message's envelope, and repoints every $ref", () => {
    const schema = { definitions: { a: {} }, dependencies: { x: ['y'], y: { $ref: '#/definitions/a' } } };
    const to = { transport: 'kinesis', stream: 'usual', streamFor: 'metadata.region' };
    const file = configFile({
      pipelines: { p: { from: 'outbox', to, transform: 'payload' } },
      events: { e: { schema } },
    });
    expect(asyncApiDocument(file)).toMatchObject({
      channels: { p: { address: null, messages: { e: { contentType: 'application/cloudevents+json' } } } },
      components: {
        schemas: { e: { dependencies: { x: ['y'], y: { $ref: '#/components/schemas/e/definitions/a' } } } },
      },
    });
  });

  it.each([
    ['type: text', /line 4: events.a.schema.type is "text"/],
    ['$ref: money.json', /line 4: .*must point into this event's schema/],
  ])('refuses a schema with %s', (line, expected) => {
    expect(() => asyncApiDocument(configFile(`events:\n  a:\n    schema:\n      ${line}`))).toThrow(expected);
  });
});
