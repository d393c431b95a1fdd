// The program that `startReplica` starts: a relay that answers its parent's questions.
import { settingOf } from './system.js';
import { systemNamed } from './systems/index.js';
import type { Question } from './workloads/replica.js';
import { sharedNow } from './workloads/requests.js';

const KEPT_ARRIVALS = 2000;

const url = process.env.DATABASE_URL ?? '';
const system = await systemNamed('event-forge')(settingOf(url));
const arrivals: [number, number][] = [];
let count = 0;

async function answer(question: Question): Promise<unknown> {
  if (question === 'arrivals') return arrivals;
  if (question === 'start') {
    await system.consume(({ n }) => {
      if (count++ < KEPT_ARRIVALS) arrivals.push([n, sharedNow()]);
    });
  }
  return count;
}

process.on('message', (question: Question) => void answer(question).then((reply) => process.send?.(reply)));
process.on('disconnect', () => process.exit());
process.send?.('booted');
