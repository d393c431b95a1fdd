// Two ways to make a claim's work harder without giving it more to deliver: many tenants, and messages it has to leave.
import { payloadOf, settingOf, type Payload, type Queue } from '../system.js';
import { inboxOn, outboxOn, receivedOf, TUNED } from '../systems/event-forge.js';
import { EFFECTS, startHandler } from './inbox.js';
import { DELIVERY_LIMIT_MS } from './probes.js';
import { rabbitmq } from './rabbitmq.js';
import { drain, fill, MESSAGES, Meter, type Figures, type Run, type Workload } from './workload.js';

const TENANTS = 10_000;
const UNHANDLED = 1_000_000;
/** A prime, so that multiplying by it shuffles the numbers below `MESSAGES`. */
const SHUFFLE = 7919;

/** Delivers all of a round's messages, however long that takes, and checks that only the `others` are left. */
async function deliverAll(queue: Queue, others = 0): Promise<Figures> {
  const backlog = { stored: others + MESSAGES, expected: MESSAGES, seconds: DELIVERY_LIMIT_MS / 1000 };
  const figures = await drain(queue, backlog);
  const left = (await queue.count?.()) ?? others;
  return { ...figures, missing: Number(figures.missing) + Math.abs(left - others) };
}

/** The tenants have equally many messages, and do not write in turn, which would make the fair order that of writing. */
const withTenant = (n: number): Payload => ({
  ...payloadOf(n),
  tenant: `tenant-${Math.floor((((n * SHUFFLE) % MESSAGES) * TENANTS) / MESSAGES)}`,
});

function boxOf({ store, contender, url }: Run): Promise<Queue> {
  return contender.startsWith('outbox')
    ? outboxOn(store.repository('outbox', url), TUNED)
    : inboxOn(store.repository('inbox', url), TUNED);
}

async function insertRows(run: Run): Promise<Figures> {
  await settingOf(run.url).pool.query(EFFECTS);
  let meter: Meter | undefined = undefined;
  await startHandler(run, () => meter?.add());
  meter = new Meter(MESSAGES);
  return { perSecond: await meter.perSecond(run.seconds) };
}

/** `outbox` and `inbox` deliver to a function that does nothing. The other two do real work, and need PostgreSQL. */
type Delivery = 'outbox' | 'inbox' | 'rabbitmq' | 'handler';

export const manyTenants = (deliveries: readonly Delivery[]): Workload => ({
  contenders: deliveries.flatMap((delivery) => [`${delivery}-no-tenants`, `${delivery}-10000-tenants`]),
  usesRabbitMQ: deliveries.includes('rabbitmq'),
  preparedBy: (contender) => contender.replace('rabbitmq', 'outbox').replace('handler', 'inbox'),
  async prepare(run) {
    await fill(await boxOf(run), MESSAGES, run.contender.endsWith('no-tenants') ? undefined : withTenant);
  },
  async run(run) {
    if (run.contender.startsWith('rabbitmq')) return rabbitmq.run(run);
    return run.contender.startsWith('handler') ? insertRows(run) : deliverAll(await boxOf(run));
  },
});

const unhandledIn = ({ contender }: Run): number => (contender === 'none-unhandled' ? 0 : UNHANDLED);

/**
 * Each round writes its messages behind the same unhandled ones. If a store has to set those aside once, the first round
 * pays for that.
 */
export const unhandled: Workload = {
  contenders: ['none-unhandled', '1000000-unhandled'],
  keepsDatabase: true,
  async prepare(run) {
    const { store, url } = run;
    const count = unhandledIn(run);
    if (count === 0) return;
    const { inbox } = await inboxOn(store.repository('inbox', url), TUNED);
    const writeMany: Queue['writeMany'] = (payloads) =>
      inbox.receiveMessages(payloads.map((payload) => receivedOf(payload, 'unhandled')));
    await fill({ writeMany }, store.copyReceived ? 1 : count);
    await store.copyReceived?.(url, count - 1);
  },
  async run(run) {
    const { store, url, round } = run;
    const queue = await inboxOn(store.repository('inbox', url), TUNED);
    await fill(queue, MESSAGES, (n) => payloadOf(UNHANDLED + round * MESSAGES + n));
    await store.finishWrites?.(url);
    return deliverAll(queue, unhandledIn(run));
  },
};
