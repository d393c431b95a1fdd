import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../../../libs/local-server/src/index.js';
import { payloadOf, settingOf, type Deliver } from '../system.js';
import { SYSTEMS, systemNamed } from '../systems/index.js';
import { drain, fill, type Workload } from './workload.js';

const BACKLOG = 40_000;
const TRICKLE = { messages: 30, gapMs: 20, restMs: 1000 };

/**
 * A running queue is vacuumed and analysed while it is empty, passes a trickle, and then gets a backlog. So its
 * statistics, and the plans that its connections have cached, are those of an empty table.
 */
export const burst: Workload = {
  contenders: Object.keys(SYSTEMS).filter((name) => name !== 'bare-sql'),
  async run({ contender, url, seconds }) {
    const setting = settingOf(url);
    const system = await systemNamed(contender)(setting);
    let [sent, arrived] = [0, 0];
    let deliver: Deliver = () => {
      arrived++;
    };
    await system.consume((payload) => deliver(payload));

    const trickle = async (): Promise<void> => {
      for (let left = TRICKLE.messages; left > 0; left--) {
        await system.writeMany([payloadOf(BACKLOG + sent++)]);
        await sleep(TRICKLE.gapMs);
      }
      await sleep(TRICKLE.restMs);
      await until(() => arrived === sent, { what: 'each message of the trickle to arrive once' });
    };
    await trickle();
    await setting.pool.query('vacuum analyze');
    await trickle();

    // Deliveries wait until the whole backlog is written, so that the writing is not measured.
    let release: (to: Deliver) => void;
    const released = new Promise<Deliver>((resolve) => (release = resolve));
    deliver = async (payload) => (await released)(payload);
    await fill(system, BACKLOG);
    await setting.pool.query('checkpoint');
    const consume = (to: Deliver): Promise<unknown> => {
      deliver = to;
      release(to);
      return released;
    };
    return drain({ ...system, consume }, { stored: BACKLOG, expected: BACKLOG, seconds });
  },
};
