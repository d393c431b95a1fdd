import { afterEach, beforeEach, expect, it } from '@jest/globals';
import { Webhook } from 'standardwebhooks';
import { freePort } from '../../../../libs/test-support/src/index.js';
import { eventForge } from '../../cli/test/command.fixture.js';
import { WEBHOOK_SECRET } from '../test/config.fixture.js';
import { startScene } from '../test/relay.fixture.js';

let scene: Awaited<ReturnType<typeof startScene>>;
beforeEach(async () => void (scene = await startScene()));
afterEach(() => scene.close());

it('lets flags override the file, and logs each step of a message at the level debug, without its data', async () => {
  const [receiver, port] = await Promise.all([scene.startReceiver(), freePort()]);
  const config = scene.save({
    http: false,
    log: { level: 'error', format: 'text' },
    pipelines: {
      out: {
        from: 'outbox',
        to: { transport: 'webhook', url: receiver.url, secret: '${SECRET}' },
        filter: 'payload.card',
      },
      in: { from: { transport: 'webhook', port, sources: { bank: { secret: '${SECRET}' } } }, to: 'inbox' },
    },
  });
  const flags = ['--log-level', 'debug', '--log-format', 'json', '--http-port', String(port), '--no-metrics'];
  const relay = scene.startRelay(config, { SECRET: WEBHOOK_SECRET }, flags);
  await relay.waitForLine(`/health is on 127.0.0.1:${port}`);
  const status = async (path: string, init?: RequestInit) =>
    (await fetch(`http://127.0.0.1:${port}${path}`, init)).status;
  expect([await status('/health'), await status('/metrics')]).toEqual([200, 404]);
  await relay.reload();

  await scene.write(
    { id: 'sent', key: 'private key', metadata: { user: 'private user' }, payload: { card: 'private card' } },
    { id: 'dropped' },
  );
  const [body, now] = ['{"type":"paid","card":"private card"}', new Date()];
  const headers = {
    'webhook-id': 'w1',
    'webhook-timestamp': String(Math.floor(now.getTime() / 1000)),
    'webhook-signature': new Webhook(WEBHOOK_SECRET).sign('w1', now, body),
  };
  for (let time = 0; time < 2; time++) await status('/webhooks/bank', { method: 'POST', headers, body });

  for (const step of [
    'outbox:default: Message sent (order.placed) starts attempt 1 for default.',
    'outbox:default: Message sent (order.placed) is done.',
    'Message dropped (order.placed) is dropped by the filter of out.',
    '(paid, sent as w1) is stored.',
    '(paid, sent as w1) is a duplicate',
  ]) {
    expect(JSON.parse(await relay.waitForLine(step))).toMatchObject({ level: 'debug' });
  }
  await relay.kill('SIGTERM');
  expect(relay.lines.join()).not.toMatch(/private|whsec_/);
});

it('refuses a port that is not one', async () => {
  const { code, stderr } = await eventForge(['relay', '-c', 'relay.yml', '--http-port', 'http']);
  expect([code, stderr]).toEqual([2, expect.stringContaining('--http-port is "http", but must be a whole number')]);
});

it('validates one pipeline without the variables of the others', async () => {
  const hook = (secret: string) => ({ transport: 'webhook', url: 'http://127.0.0.1:1', secret });
  const config = scene.save({
    boxes: { 'outbox:billing': { config: { concurrency: '${UNSET}' } } },
    pipelines: {
      good: { from: 'outbox', to: hook(WEBHOOK_SECRET) },
      bad: { from: 'outbox:billing', to: hook('${UNSET}') },
    },
  });
  const validate = (name: string) =>
    eventForge(['validate-config', '-c', config, '--pipeline', name], { DATABASE_URL: scene.databaseUrl });

  expect(await validate('good')).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/pipeline good of .* is valid/),
  });
  expect(await validate('bad')).toMatchObject({ code: 2, stderr: expect.stringContaining('variable UNSET') });
  expect(await validate('god')).toMatchObject({ code: 2, stderr: expect.stringContaining('It has: good, bad.') });
});
