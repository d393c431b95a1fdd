import { setTimeout as sleep } from 'node:timers/promises';
import { InboxPublisher, InboxService, NO_TRANSACTION, OutboxService } from 'event-forge';
import type { InboxMessage, MessageStore, OutboxMessage } from 'event-forge';
import { RabbitMQConsumer, RabbitMQPublisher } from 'event-forge/rabbitmq';
import { until } from '../../../../libs/local-server/src/index.js';
import { payloadOf, type Payload } from '../system.js';
import { bootNest, inputOf, outboxOn } from '../systems/event-forge.js';
import { withExchange } from './broker.js';
import { DELIVERY_LIMIT_MS, missingOf, Probes } from './probes.js';
import { fill, type Figures, type Run, type Workload } from './workload.js';

const BIG_TENANTS = 2;
const IMPORT_SIZE = 50_000;
const IMPORTED = BIG_TENANTS * IMPORT_SIZE;
const SMALL_TENANT = 'small';
/** Makes the handler slower than the rest of the way, so that the imports queue up in the inbox too. */
const CALL_MS = 5;
/** Lets the consumer keep up with the outbox, so that the imports do not queue up in the broker, which has no turns. */
const LARGE_BATCHES = { batchSize: 500, prefetch: 1500 };

const orderOf = (tenant: string, n: number): Payload => ({ ...payloadOf(n, `${tenant}/order-${n}`), tenant });
const numberIn = (key: string | null): number => Number(key?.split('-').at(-1));

/** Calls `stored` for each message that the repository has written. That is when it has left the broker behind. */
function watchWrites(repository: MessageStore, stored: (tenant: unknown, key: string | null) => void): MessageStore {
  const write = repository.write.bind(repository);
  repository.write = async (box, request, transaction) => {
    const repeats = await write(box, request, transaction);
    for (const { tenant, key } of request.messages) stored(tenant, key);
    return repeats;
  };
  return repository;
}

/** Without the name of a RabbitMQ queue, the outbox delivers straight to the inbox. */
async function measure({ store, url, contender }: Run, queue?: string): Promise<Figures> {
  const consumer = contender === 'default-consumer' ? {} : LARGE_BATCHES;
  const probes = new Probes((n) => outbox.createMessage(inputOf(orderOf(SMALL_TENANT, n)), NO_TRANSACTION));
  const imports = { stored: new Set<string | null>(), handled: new Set<number>() };
  // A publisher asks for a message's routing key just before it sends it.
  const routingKey = ({ tenant, key }: OutboxMessage): undefined => {
    if (tenant === SMALL_TENANT) probes.reached('broker', numberIn(key));
  };
  const app = await bootNest({
    outbox: { repository: store.repository('outbox', url) },
    publisher: queue ? new RabbitMQPublisher({ exchange: queue, routingKey }) : InboxPublisher,
    inbox: {
      repository: watchWrites(store.repository('inbox', url), (tenant, key) => {
        if (tenant === SMALL_TENANT) probes.reached('inbox', numberIn(key));
        else imports.stored.add(key);
      }),
      consumers: queue ? [new RabbitMQConsumer({ exchange: queue, queue, bindings: ['#'], ...consumer })] : [],
    },
  });
  const [outbox, inbox] = [app.get(OutboxService), app.get(InboxService)];
  let timing = true;
  inbox.registerHandler(
    'event',
    async ({ payload }: InboxMessage<Payload>) => {
      if (payload.tenant === SMALL_TENANT) probes.reached('handler', payload.n);
      else imports.handled.add(payload.n);
      if (timing) await sleep(CALL_MS);
    },
    { transactional: false },
  );
  await inbox.startPolling();
  // The consumer binds its queue in the background, and a message that is published before that would be retried.
  await until(() => inbox.pollingStatus().unavailable.length === 0, { what: 'the consumer' });
  await outbox.startPolling();

  const startedAt = performance.now();
  await probes.sendWhile(() => imports.stored.size < IMPORTED && performance.now() < startedAt + DELIVERY_LIMIT_MS);
  const importSeconds = (performance.now() - startedAt) / 1000;
  const smallMissing = await probes.missingAt('handler');
  const importsWaiting = IMPORTED - imports.handled.size;

  // The handler stays slow until the last timed message has arrived. The rest of the imports is only checked.
  timing = false;
  const missing = smallMissing + (await missingOf(IMPORTED, () => imports.handled.size));
  return {
    delayMs: probes.delaysTo('handler'),
    ...(queue && { toBrokerMs: probes.delaysTo('broker') }),
    toInboxMs: probes.delaysTo('inbox'),
    importSeconds,
    importsWaiting,
    missing,
  };
}

/** The delay of a small tenant's messages from outbox to handler, while two imports go the same way. */
export const tenantImports: Workload = {
  contenders: ['through-rabbitmq', 'default-consumer', 'no-broker'],
  usesRabbitMQ: true,
  preparedBy: () => 'no-broker',
  async prepare({ store, url }) {
    const outbox = await outboxOn(store.repository('outbox', url), {});
    await fill(outbox, IMPORTED, (n) => orderOf(`big-${Math.floor(n / IMPORT_SIZE)}`, n));
  },
  run: (run) => (run.contender === 'no-broker' ? measure(run) : withExchange((name) => measure(run, name))),
};
