import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';

const root = fileURLToPath(new URL('../../../', import.meta.url));
/** Each loads a compiler of its own, so more would gain little. */
const THREADS = Math.min(availableParallelism(), 4);

/**
 * Transpiles the files of these folders. Otherwise processes that start together on an empty cache each
 * load the compiler, and all do the same work.
 * @param {readonly string[]} folders
 */
export async function warmCache(folders) {
  const files = folders.flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' })
      .filter((name) => /(?<!\.d)\.ts$/.test(name))
      .map((name) => join(root, folder, name)),
  );
  const threads = Array.from({ length: THREADS }, (_, thread) => {
    const workerData = files.filter((_, index) => index % THREADS === thread);
    return new Worker(new URL('transpile-thread.js', import.meta.url), { workerData, execArgv: [] });
  });
  await Promise.all(threads.map((thread) => once(thread, 'exit')));
}
