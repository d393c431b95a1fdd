import { afterAll, afterEach, beforeAll, describe, expect, it, jest } from '@jest/globals';
import pg from 'pg';
import {
  createTestDatabase,
  describeWithRabbitMQ,
  until,
  type TestDatabase,
} from '../../../libs/test-support/src/index.js';
import { call, killShops, openShop, ownTopology, PATIENCE, untilShipped } from './shop.fixture.js';

jest.setTimeout(2 * PATIENCE.timeoutMs);
afterEach(killShops);

describe('the demo with only DATABASE_URL', () => {
  let database: TestDatabase;
  let client: pg.Client;
  beforeAll(async () => {
    database = await createTestDatabase();
    client = new pg.Client(database.url);
    await client.connect();
  });
  afterAll(async () => {
    await client.end();
    await database.drop();
  });

  it('lets a running handler finish on SIGTERM, and carries on after a restart', async () => {
    const env = { DATABASE_URL: database.url, FLAKY_PAYMENT_EVERY: '0', SAMPLE_ORDERS: '' };
    const shop = await openShop(env);
    // Keeps billing in the middle of its work until the signal has arrived.
    await client.query('begin; lock table shop.steps');
    const { body: order } = await call(shop, '/orders', {});
    expect(order.id).toBe(1); // No sample order has been placed in a database of the user's own.
    const waiting = `select from pg_locks where relation = 'shop.steps'::regclass and not granted`;
    await until(async () => (await client.query(waiting)).rowCount, PATIENCE);

    const exited = shop.program.kill('SIGTERM');
    await shop.program.waitForLine('Draining');
    // As npm does, when it passes on a signal that the whole process group got.
    void shop.program.kill('SIGTERM');
    await client.query('commit');

    expect(await exited).toEqual({ code: 0, signal: null });
    expect((await client.query(`select from shop.steps where name = 'billed'`)).rowCount).toBe(1);
    const { steps } = await untilShipped(await openShop(env), order.id);
    expect(steps).toMatchObject([{ name: 'billed', attempt: 1 }, { name: 'shipped' }]);
  });
});

describeWithRabbitMQ('the demo with only RABBITMQ_URL', () => {
  const topology = ownTopology();
  afterAll(topology.remove);

  it('ships an order, carries its customer through the broker, and stops cleanly', async () => {
    const shop = await openShop({ ...topology.env, FLAKY_PAYMENT_EVERY: '0' });
    const response = await fetch(`${shop.url}/orders`, { method: 'POST', headers: { 'x-customer': 'ada' } });
    const order = (await response.json()) as { id: number };

    await untilShipped(shop, order.id);
    await shop.program.waitForLine(`To "ada": Order ${order.id}`);

    expect(await shop.program.kill('SIGINT')).toEqual({ code: 0, signal: null });
  });
});
