import { InboxService, OutboxService } from 'event-forge';
import type { HandlerContext, InboxMessage } from 'event-forge';
import { RabbitMQConsumer, RabbitMQPublisher } from 'event-forge/rabbitmq';
import pg from 'pg';
import { until } from '../../../../libs/local-server/src/index.js';
import { settingOf, type Payload } from '../system.js';
import { bootNest, inputOf, TUNED } from '../systems/event-forge.js';
import { openChannel, withExchange } from './broker.js';
import { EFFECTS, INSERT_EFFECT } from './inbox.js';
import { Traffic } from './traffic.js';
import { warmUpSeconds, type Figures, type Run, type Workload } from './workload.js';
import { ORDERS, type Sender } from './writers.js';

/** How many orders are handled at once. */
const HANDLERS = 16;
const PREFETCH = 500;
/** Keeps the writers from running ahead of the handlers, and taking the CPU from them. */
const MAX_UNDERWAY = 500;

/** Sets up an order's whole way. `name` is that of the exchange and the queue, and `handled` follows the commit. */
type Pipeline = (run: Run, name: string, handled: (n: number) => void) => Promise<Sender>;

const eventForge: Pipeline = async ({ store, url }, name, handled) => {
  const queue = { exchange: name, queue: name, bindings: ['#'], queueType: 'classic' } as const;
  const app = await bootNest({
    outbox: { repository: store.repository('outbox', url), config: TUNED },
    publisher: new RabbitMQPublisher({ exchange: name }),
    inbox: {
      repository: store.repository('inbox', url),
      config: { ...TUNED, concurrency: HANDLERS },
      consumers: [new RabbitMQConsumer({ ...queue, prefetch: PREFETCH })],
    },
  });
  const [outbox, inbox] = [app.get(OutboxService), app.get(InboxService)];
  const uncommitted = new Map<string, number>();
  inbox.registerHandler(
    'event',
    ({ id, payload }: InboxMessage<Payload>, { transaction }: HandlerContext<pg.ClientBase>) => {
      uncommitted.set(id, payload.n);
      return transaction.query(INSERT_EFFECT, [payload.n]);
    },
  );
  inbox.events$.subscribe((event) => {
    if (event.type !== 'done') return;
    handled(uncommitted.get(event.id) ?? NaN);
    uncommitted.delete(event.id);
  });
  await inbox.startPolling();
  await until(() => inbox.pollingStatus().unavailable.length === 0, { what: 'the consumer' });
  await outbox.startPolling();
  return { write: (client, payload) => outbox.createMessage(inputOf(payload), client) };
};

/** It loses an order if it crashes after the commit, and handles one twice if it crashes before it acknowledges. */
const byHand: Pipeline = async ({ url }, name, handled) => {
  const pool = new pg.Pool({ connectionString: url, max: HANDLERS });
  const [publishing, consuming] = [await openChannel(), await openChannel()];
  await consuming.assertExchange(name, 'topic');
  await consuming.assertQueue(name);
  await consuming.bindQueue(name, name, '#');
  await consuming.prefetch(PREFETCH);
  await consuming.consume(name, (delivery) => {
    if (!delivery) return;
    const { n } = JSON.parse(delivery.content.toString()) as Payload;
    void pool.query(INSERT_EFFECT, [n]).then(() => {
      consuming.ack(delivery);
      handled(n);
    });
  });
  return {
    write: () => Promise.resolve(),
    afterCommit: (payload) =>
      publishing.publish(name, 'event', Buffer.from(JSON.stringify(payload)), { persistent: true }),
  };
};

const FAULTS = `
  select (select count(*) from orders)::integer - count(distinct n)::integer as missing,
    (count(*) - count(distinct n))::integer as repeated
  from effects`;

async function measure(run: Run, name: string): Promise<Figures> {
  const { pool } = settingOf(run.url);
  await pool.query(`${ORDERS}; ${EFFECTS}`);
  const pipeline = run.contender === 'by-hand' ? byHand : eventForge;
  const traffic: Traffic = new Traffic(pool, await pipeline(run, name, (n) => traffic.arrived(n)), true);
  // The clock starts and stops with no order on its way, so it covers all the work for the orders that it counts.
  const rateOver = async (seconds: number): Promise<number> => {
    const startedAt = performance.now();
    await traffic.send({ seconds, maxUnderway: MAX_UNDERWAY });
    await traffic.catchUp();
    return (traffic.takeDelays().length * 1000) / (performance.now() - startedAt);
  };
  await rateOver(warmUpSeconds(run.seconds));
  const perSecond = await rateOver(run.seconds);
  return { perSecond, ...(await pool.query<Figures>(FAULTS)).rows[0] };
}

/** Orders a second, from the business transaction through RabbitMQ to a handler's committed row. */
export const orders: Workload = {
  contenders: ['event-forge', 'by-hand'],
  usesRabbitMQ: true,
  run: (run) => withExchange((name) => measure(run, name)),
};
