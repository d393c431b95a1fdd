import { chmod, mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, jest } from '@jest/globals';
import { call, killShops, openShop, PATIENCE, runShop, untilShipped, type Shop } from './shop.fixture.js';

jest.setTimeout(2 * PATIENCE.timeoutMs);

const folders: string[] = [];

/** Open to all, because under root the embedded server runs as another account. */
async function temporaryFolder(): Promise<string> {
  const folder = await mkdtemp('/tmp/shop-test-');
  folders.push(folder);
  await chmod(folder, 0o755);
  return folder;
}

afterAll(async () => {
  await killShops();
  for (const folder of folders) await rm(folder, { recursive: true, force: true });
});

it('opens with finished orders, a retrying payment and a dead letter, and its banner follows the next order', async () => {
  const shop = await openShop({ SAMPLE_ORDERS: '' });
  const log = () => shop.program.lines.join('\n');
  await shop.program.waitForLine(/failed attempt 1; .*The card was declined for order 5/);
  await shop.program.waitForLine('is a dead letter after 1 attempt');
  await shop.program.waitForLine('The payment of sample order 5 is being retried, and the shipment of order 6 is');
  expect(log().match(/you have paid/g)).toHaveLength(5);

  const { body: order } = await call(shop, '/orders', {});
  await shop.program.waitForLine(`curl ${shop.url}/orders/${order.id}`);
  expect((await untilShipped(shop, order.id)).steps).toMatchObject([{ attempt: 3 }, { name: 'shipped' }]);
  expect(await call(shop, '/health')).toMatchObject({ status: 200, body: { details: { inbox: { dead: 1 } } } });
  await shop.program.kill('SIGINT');
});

describe('the demo with no servers configured', () => {
  let shop: Shop;
  beforeAll(async () => {
    shop = await openShop();
  });

  it('listens on loopback, and prints what to try', async () => {
    expect(new URL(shop.url).hostname).toBe('127.0.0.1');
    await shop.program.waitForLine(`curl -X POST ${shop.url}/orders`);
  });

  it('serves the dashboard, which shows both boxes', async () => {
    await shop.program.waitForLine(`${shop.url}/event-forge`);
    expect(await (await fetch(`${shop.url}/event-forge`)).text()).toContain('<title>Event Forge</title>');
    const response = await fetch(`${shop.url}/event-forge/api/overview`, { headers: { 'x-event-forge': 'dashboard' } });
    expect(await response.json()).toMatchObject({ boxes: [{ box: 'outbox:default' }, { box: 'inbox:default' }] });
  });

  it('takes an order with no body, retries its payment with backoff, ships it and mails the receipt', async () => {
    const response = await fetch(`${shop.url}/orders`, { method: 'POST', headers: { 'x-customer': 'ada' } });
    expect(await response.json()).toMatchObject({ id: 1, product: 'horseshoe', quantity: 1 });

    expect((await untilShipped(shop, 1)).steps).toMatchObject([{ name: 'billed', attempt: 3 }, { name: 'shipped' }]);
    await shop.program.waitForLine('failed attempt 2; next in 2000 ms');
    await shop.program.waitForLine('To "ada": Order 1: you have paid $4.50.');
  });

  it('sells no more than it has to buyers who come at once', async () => {
    const buy = () =>
      fetch(`${shop.url}/orders`, { method: 'POST', body: new URLSearchParams('product=hammer&quantity=2') });
    const responses = await Promise.all([buy(), buy(), buy(), buy()]);
    expect(responses.map(({ status }) => status).sort()).toEqual([201, 201, 409, 409]);
  });

  it.each([
    [{ quantity: 0 }, 'quantity'],
    [{ quantity: 1.5 }, 'quantity'],
    [{ quantity: true }, 'quantity'],
    [{ product: 'a\0' }, 'product'],
    [{ product: 'teapot' }, 'teapot'],
    [{ colour: 'red' }, 'colour'],
  ])('refuses the order %j, naming the fault', async (order, fault) => {
    const { status, body } = await call(shop, '/orders', order);
    expect([status, String(body.message)]).toEqual([400, expect.stringContaining(fault)]);
  });

  it.each([
    ['999', 404],
    ['first', 400],
    ['99999999999', 400],
  ])('answers /orders/%s with %d', async (id, status) => {
    expect(await call(shop, `/orders/${id}`)).toMatchObject({ status });
  });

  it('shows at /health that both boxes poll', async () => {
    const up = { status: 'up', polling: true, dead: 0 };
    expect(await call(shop, '/health')).toMatchObject({ status: 200, body: { details: { outbox: up, inbox: up } } });
  });

  it('checks the boxes for readiness, and not for liveness', async () => {
    const checked = async (path: string) => Object.keys((await call(shop, path)).body.details);
    expect(await checked('/health/ready')).toEqual(['outbox', 'inbox']);
    expect(await checked('/health/live')).toEqual([]);
  });

  it('says that its port is taken, and cleans up', async () => {
    const TMPDIR = await temporaryFolder();
    const { port } = new URL(shop.url);
    const second = runShop({ PORT: port, TMPDIR });

    expect(await second.exited).toEqual({ code: 1, signal: null });
    await second.waitForLine(`Port ${port} is taken. Set PORT`);
    expect(await readdir(TMPDIR)).toEqual([]);
  });

  it('names a variable that it cannot use', async () => {
    const program = runShop({ PORT: 'eighty' });
    expect(await program.exited).toEqual({ code: 1, signal: null });
    expect(program.lines).toEqual([expect.stringContaining('PORT: ')]);
  });

  it('stops on Ctrl-C, leaving no server and no folder', async () => {
    const TMPDIR = await temporaryFolder();
    const busy = await openShop({ TMPDIR });
    const [scratch] = await readdir(TMPDIR);
    const serverPid = Number.parseInt(await readFile(join(TMPDIR, scratch!, 'data/postmaster.pid'), 'utf8'));
    await call(busy, '/orders', {});

    expect(await busy.program.kill('SIGINT')).toEqual({ code: 0, signal: null });

    expect(busy.program.lines.filter((line) => line.includes('ERROR'))).toEqual([]);
    expect(() => process.kill(serverPid, 0)).toThrow('ESRCH');
    expect(await readdir(TMPDIR)).toEqual([]);
  });
});
