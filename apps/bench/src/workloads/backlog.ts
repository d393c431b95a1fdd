import { payloadOf, settingOf } from '../system.js';
import { SYSTEMS } from '../systems/index.js';
import { drain, fill, MESSAGES, oneOf1000, ownKey, STUCK, type Workload } from './workload.js';

interface Shape {
  readonly written: number;
  /** How many of them can be delivered. */
  readonly expected?: number;
  readonly keyOf?: (n: number) => string;
}

function backlog(systems: readonly string[], { written, expected = written, keyOf }: Shape): Workload {
  const keyed = keyOf !== undefined;
  return {
    contenders: systems.filter((name) => !(keyed && name.startsWith('bare-'))),
    preparedBy: (contender) => contender.replace('-defaults', ''),
    async prepare({ store, contender, url }) {
      await fill(await store.open(contender, url, keyed), written, (n) => payloadOf(n, keyOf?.(n)));
    },
    async run({ store, contender, url, seconds }) {
      const stuck = expected < written;
      const queue = await store.open(contender, url, keyed, stuck ? 'stuck-backlog' : 'backlog');
      // Getting past stuck messages takes a time of its own, during which little is delivered.
      const times = stuck ? 3 : Math.min(written / MESSAGES, 2);
      return drain(queue, { stored: written, expected, seconds: seconds * times });
    },
  };
}

export const backlogs = (systems: readonly string[]): Record<string, Workload> => ({
  drain: backlog(systems, { written: MESSAGES }),
  keyed: backlog(systems, { written: MESSAGES, keyOf: oneOf1000 }),
  'own-keys': backlog(systems, { written: MESSAGES, keyOf: ownKey }),
  'hot-key': backlog(systems, { written: MESSAGES, keyOf: () => 'hot' }),
  'stuck-key': backlog(systems, {
    written: 2 * MESSAGES,
    expected: MESSAGES,
    keyOf: (n) => (n < MESSAGES ? STUCK : oneOf1000(n)),
  }),
});

const longBacklog = backlog(Object.keys(SYSTEMS), { written: 3 * MESSAGES });

export const oldSnapshot: Workload = {
  ...longBacklog,
  async run(run) {
    const holder = await settingOf(run.url).pool.connect();
    await holder.query('begin isolation level repeatable read; select from pg_am');
    return longBacklog.run(run);
  },
};
