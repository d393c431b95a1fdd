import type { HandlerContext, InboxMessage } from 'event-forge';
import { PostgresInboxRepository } from 'event-forge/postgres';
import type pg from 'pg';
import { settingOf, type Payload } from '../system.js';
import { inboxOn, TUNED } from '../systems/event-forge.js';
import { fill, MESSAGES, Meter, warmUpSeconds, type Run, type Workload } from './workload.js';

const CONCURRENCY = 5;
export const EFFECTS = 'create table effects (id bigserial primary key, n integer not null)';
export const INSERT_EFFECT = 'insert into effects (n) values ($1)';

const open = (pool: pg.Pool): ReturnType<typeof inboxOn> =>
  inboxOn(new PostgresInboxRepository(pool), { ...TUNED, concurrency: CONCURRENCY });

/** Starts handling messages, and calls `committed` for each. */
type Start = (run: Run, committed: () => void) => Promise<void> | void;

/** `bare-delete` also deletes a row, in the round trip of its commit. That is the least that any inbox has to do. */
const bareLoop: Start = ({ contender, url }, committed) => {
  const { pool } = settingOf(url);
  let next = 0;
  const loop = async (): Promise<never> => {
    for (;;) {
      const n = next++;
      const client = await pool.connect();
      await client.query('begin');
      await client.query(INSERT_EFFECT, [n]);
      await client.query(contender === 'bare-delete' ? `delete from waiting where n = ${n}; commit` : 'commit');
      client.release();
      committed();
    }
  };
  for (let index = 0; index < CONCURRENCY; index++) void loop();
};

/** An inbox whose handler inserts a row into `effects` for each message, in its transaction. */
export const startHandler: Start = async ({ contender, url }, committed) => {
  const { inbox } = await open(settingOf(url).pool);
  if (contender === 'batch-handler') {
    const handler = async (
      messages: InboxMessage<Payload>[],
      { transaction }: HandlerContext<pg.ClientBase>,
    ): Promise<void> => {
      await transaction.query('insert into effects (n) select unnest($1::integer[])', [
        messages.map(({ payload }) => payload.n),
      ]);
    };
    inbox.registerHandler('event', handler, { batch: true });
  } else {
    inbox.registerHandler(
      'event',
      ({ payload }: InboxMessage<Payload>, { transaction }: HandlerContext<pg.ClientBase>) =>
        transaction.query(INSERT_EFFECT, [payload.n]),
    );
  }
  inbox.events$.subscribe(({ type }) => {
    if (type === 'done') committed();
  });
  await inbox.startPolling();
};

async function fillWaiting(pool: pg.Pool): Promise<void> {
  await pool.query('create table waiting (n integer primary key, payload json not null)');
  const insert = `insert into waiting select (p->>'n')::integer, p from json_array_elements($1) p`;
  await fill({ writeMany: (payloads) => pool.query(insert, [JSON.stringify(payloads)]) }, MESSAGES);
}

export const inbox: Workload = {
  contenders: ['handler', 'batch-handler', 'bare-loop', 'bare-delete'],
  preparedBy: (contender) => contender.replace('batch-', ''),
  async prepare({ contender, url }) {
    const { pool } = settingOf(url);
    await pool.query(EFFECTS);
    if (contender === 'bare-delete') await fillWaiting(pool);
    else if (contender !== 'bare-loop') await fill(await open(pool), MESSAGES);
  },
  async run(run) {
    // The warm-up ends early if it would leave too little of the backlog to measure.
    let meter = new Meter(0.4 * MESSAGES);
    await (run.contender.startsWith('bare-') ? bareLoop : startHandler)(run, () => meter.add());
    await meter.perSecond(warmUpSeconds(run.seconds));
    meter = new Meter(0.5 * MESSAGES);
    return { perSecond: await meter.perSecond(run.seconds) };
  },
};
