import type { HandlerContext, InboxMessage } from 'event-forge';
import { PostgresInboxRepository } from 'event-forge/postgres';
import type pg from 'pg';
import { settingOf, type Payload } from '../system.js';
import { inboxOn, TUNED } from '../systems/event-forge.js';
import { fill, MESSAGES, Meter, type Run, type Workload } from './workload.js';

const CONCURRENCY = 5;
export const EFFECTS = 'create table effects (id bigserial primary key, n integer not null)';
export const INSERT_EFFECT = 'insert into effects (n) values ($1)';

const open = (pool: pg.Pool): ReturnType<typeof inboxOn> =>
  inboxOn(new PostgresInboxRepository(pool), { ...TUNED, concurrency: CONCURRENCY });

async function bareLoop({ url, seconds }: Run): Promise<number> {
  const { pool } = settingOf(url);
  const meter = new Meter(MESSAGES);
  const loop = async (): Promise<never> => {
    for (let n = 0; ; n++) {
      const client = await pool.connect();
      await client.query('begin');
      await client.query(INSERT_EFFECT, [n]);
      await client.query('commit');
      client.release();
      meter.add();
    }
  };
  for (let index = 0; index < CONCURRENCY; index++) void loop();
  return meter.perSecond(seconds);
}

async function handlers({ contender, url, seconds }: Run): Promise<number> {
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
  const meter = new Meter(MESSAGES);
  inbox.events$.subscribe(({ type }) => {
    if (type === 'done') meter.add();
  });
  await inbox.startPolling();
  return meter.perSecond(seconds);
}

export const inbox: Workload = {
  contenders: ['handler', 'batch-handler', 'bare-loop'],
  preparedBy: (contender) => contender.replace('batch-', ''),
  async prepare({ contender, url }) {
    const { pool } = settingOf(url);
    await pool.query(EFFECTS);
    if (contender !== 'bare-loop') await fill(await open(pool), MESSAGES);
  },
  async run(run) {
    return { perSecond: await (run.contender === 'bare-loop' ? bareLoop(run) : handlers(run)) };
  },
};
