import { afterAll, beforeAll, expect, it } from '@jest/globals';
import type { BoxStats } from 'event-forge';
import pg from 'pg';
import {
  createTestDatabase,
  describeWithRabbitMQ,
  sized,
  until,
  type TestDatabase,
} from '../../../libs/test-support/src/index.js';
import { Customers } from './customers.fixture.js';
import { call, killShops, openShop, ownTopology, PATIENCE, type Shop } from './shop.fixture.js';

const ORDERS = sized(500, 10_000);
const DEADLINE_MS = 900_000;

describeWithRabbitMQ('two replicas that take orders, each killed with SIGKILL in turn and restarted', () => {
  const topology = ownTopology();
  const replicas = new Map<string, Shop>();
  const customers = new Customers(() => [...replicas.values()]);
  let database: TestDatabase;
  let client: pg.Client;

  async function column(sql: string, ...values: unknown[]): Promise<any[]> {
    return (await client.query({ text: sql, values, rowMode: 'array' })).rows.map(([value]) => value);
  }

  async function start(name: string): Promise<void> {
    const DATABASE_URL = `${database.url}?application_name=${name}`;
    // A failed payment waits for its retry, so its shipment would pass it if keys were not honoured.
    replicas.set(
      name,
      await openShop({ ...topology.env, DATABASE_URL, LEASE_SECONDS: '5', FLAKY_PAYMENT_EVERY: '23' }),
    );
  }

  /** Whether a handler of the replica has written a step, and not yet committed it. */
  async function isMidHandler(name: string): Promise<boolean> {
    const writers = await column(
      `select pid from pg_locks join pg_stat_activity using (pid)
       where relation = 'shop.steps'::regclass and mode = 'RowExclusiveLock'
         and application_name = $1 and state = 'idle in transaction'`,
      name,
    );
    return writers.length > 0;
  }

  async function killMidWorkAndRestart(name: string, afterOrders: number): Promise<void> {
    const { program } = replicas.get(name)!;
    await until(() => customers.answered >= afterOrders, { timeoutMs: DEADLINE_MS });
    // The replica is frozen during the check, so that it is still in that state when it is killed.
    await until(async () => {
      program.freeze();
      if (await isMidHandler(name)) return true;
      program.resume();
      return false;
    }, PATIENCE);
    replicas.delete(name);
    expect(await program.kill('SIGKILL')).toMatchObject({ signal: 'SIGKILL' });
    await start(name);
  }

  async function orderThroughKill(name: string, total: number): Promise<void> {
    const victim = replicas.get(name);
    // However quick the replicas are, there is work to interrupt until the kill.
    const ordering = customers.orderUpTo(total, () => replicas.get(name) === victim);
    await Promise.all([ordering, killMidWorkAndRestart(name, total - ORDERS * 0.3)]);
  }

  async function isIdle(): Promise<boolean> {
    const { details } = (await call(replicas.get('a')!, '/health')).body;
    const boxes: BoxStats[] = [details.outbox, details.inbox];
    if (boxes.some(({ dead }) => dead > 0)) throw new Error(`There are dead letters: ${JSON.stringify(details)}`);
    // The sales report always has one scheduled message.
    const busy = boxes.some(({ pending, retrying, inFlight }) => pending + retrying + inFlight > 0);
    return !busy && boxes.reduce((sum, { scheduled }) => sum + scheduled, 0) <= 1;
  }

  beforeAll(async () => {
    database = await createTestDatabase();
    client = new pg.Client(database.url);
    await client.connect();
    // Together, on an empty database, so that they race to migrate it.
    await Promise.all([start('a'), start('b')]);

    // Both get a turn, because only one is the queue's active consumer, and that one should die too.
    await orderThroughKill('a', ORDERS / 2);
    await orderThroughKill('b', ORDERS);

    // An empty outbox leaves everything in the queue, and a last order goes through that behind the rest.
    const slowly = { timeoutMs: DEADLINE_MS, intervalMs: 250 };
    await until(isIdle, slowly);
    const { body: last } = await call(replicas.get('b')!, '/orders', {});
    await until(async () => (await column('select id from shop.steps where order_id = $1', last.id)).length, slowly);
    await until(isIdle, slowly);
  }, DEADLINE_MS);

  afterAll(async () => {
    await killShops();
    await client.end();
    await Promise.all([database.drop(), topology.remove()]);
  }, PATIENCE.timeoutMs);

  it('commit every order that they accepted, and roll back one in ten after writing it', async () => {
    const committed = new Set(await column('select id from shop.orders'));
    const [written] = await column('select last_value::integer from shop.orders_id_seq');

    expect(customers.answered).toBeGreaterThanOrEqual(ORDERS);
    expect(customers.refused).toBe(Math.ceil(customers.answered / 10));
    expect(customers.accepted.filter((id) => !committed.has(id))).toEqual([]);
    // The 1 is for the last order, which the test itself placed.
    expect(committed.size).toBeLessThanOrEqual(customers.accepted.length + customers.cutOff + 1);
    expect(written - committed.size).toBeGreaterThanOrEqual(customers.refused);
  });

  it.each(['billed', 'shipped'])('leave every committed order %s exactly once', async (step) => {
    const wrong = await column(
      `select format('order %s: %s times', orders.id, count(steps.id))
       from shop.orders left join shop.steps on order_id = orders.id and name = $1
       group by orders.id having count(steps.id) <> 1`,
      step,
    );
    expect(wrong).toEqual([]);
  });

  it('neither bill nor ship an order that was rolled back', async () => {
    expect(await column('select order_id from shop.steps except select id from shop.orders')).toEqual([]);
  });

  it('never ship an order before billing it, even when billing has to wait for a retry', async () => {
    const overtaken = await column(
      `select order_id from shop.steps billed join shop.steps shipped using (order_id)
       where billed.name = 'billed' and shipped.name = 'shipped' and shipped.id < billed.id`,
    );
    const retried = await column(`select order_id from shop.steps where name = 'billed' and attempt > 2`);

    expect(overtaken).toEqual([]);
    expect(retried.length).toBeGreaterThan(ORDERS / 50);
  });
});
