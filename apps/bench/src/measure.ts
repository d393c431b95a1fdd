// The program that `inOwnProcess` starts. It runs one task, and sends the figures to its parent.
import { once } from 'node:events';
import { loadStore, type StoreName } from './stores/index.js';
import { workloadOn } from './workloads/index.js';
import type { Run } from './workloads/workload.js';

export interface Task extends Pick<Run, 'contender' | 'seconds' | 'minutes' | 'rate'> {
  readonly store: StoreName;
  readonly workload: string;
  /** Null to prepare the database, and measure nothing. */
  readonly round: number | null;
}

const task = JSON.parse(process.argv[2] ?? '') as Task;
const workload = workloadOn(task.store, task.workload);
const store = await loadStore(task.store);
process.on('disconnect', () => process.exit(1)).send?.('booted');
const [url] = (await once(process, 'message')) as [string];

const run = { ...task, round: task.round ?? 0, store, url };
if (task.round === null) {
  await workload.prepare?.(run);
  await store.finishWrites?.(url);
}
process.send?.(task.round === null ? {} : await workload.run(run));
