import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { Task } from './measure.js';
import { peersNode } from './peers.js';
import type { Database } from './stores/store.js';
import { workloadOn } from './workloads/index.js';
import type { Figures } from './workloads/workload.js';

const TIME_LIMIT_MS = 900_000;

/** Runs the task in a process of its own, which boots while its database is being made. */
export async function inOwnProcess(
  task: Task,
  database: Promise<Database>,
  env: NodeJS.ProcessEnv = {},
): Promise<Figures> {
  const { heapMegabytes, longRunning } = workloadOn(task.store, task.workload);
  const child = fork(new URL('measure.ts', import.meta.url), [JSON.stringify(task)], {
    execPath: await peersNode(),
    execArgv: [...process.execArgv, '--expose-gc', ...(heapMegabytes ? [`--max-old-space-size=${heapMegabytes}`] : [])],
    env: { ...process.env, ...env },
    stdio: ['ignore', 2, 2, 'ipc'],
    timeout: TIME_LIMIT_MS + task.seconds * 4000 + (longRunning ? task.minutes * 60_000 : 0),
  });
  const closed = once(child, 'close');
  const answer = (): Promise<unknown[]> =>
    Promise.race([
      once(child, 'message'),
      closed.then(([code, signal]) =>
        Promise.reject(new Error(`${task.contender} ended with ${String(code ?? signal)}.`)),
      ),
    ]);
  try {
    const [{ url }] = await Promise.all([database, answer()]);
    child.send(url);
    return (await answer())[0] as Figures;
  } finally {
    // Killed, because some systems take long to stop in the middle of a backlog.
    child.kill('SIGKILL');
    await closed;
  }
}
