import { writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { compare } from './compare.js';
import { readOptions, USAGE, type Options } from './options.js';
import { installPeers, peersNode } from './peers.js';
import { chart } from './report/chart.js';
import { details } from './report/details.js';
import { faultsOf, type Row } from './report/figures.js';
import { page } from './report/page.js';
import { loadStore } from './stores/index.js';

let options: Options;
try {
  options = readOptions(process.argv.slice(2));
} catch (error) {
  console.error(`${(error as Error).message}\n${USAGE}`);
  process.exit(2);
}
if (options.needsPeers) installPeers();
await peersNode();

const rows: Row[] = [];
const servers: string[] = [];
const failures: string[] = [];
for (const { store, workloads } of options.plan) {
  const server = await (await loadStore(store)).start();
  servers.push(server.description);
  for (const workload of workloads) {
    const startedAt = performance.now();
    try {
      rows.push(...(await compare({ store, server, workload }, options)));
    } catch (error) {
      // Go on after a failure, because the figures of the other workloads are still useful.
      failures.push(`${store} ${workload}: ${String(error)}`);
    }
    console.error(`${store} ${workload} took ${((performance.now() - startedAt) / 1000).toFixed(0)} s`);
  }
  await server.stop();
}
failures.push(...rows.flatMap(faultsOf));

const machine = `${cpus().length} × ${cpus()[0]?.model ?? 'CPU'}`;
const length = `${options.rounds} rounds of ${options.seconds} s, in ${(process.uptime() / 60).toFixed(1)} minutes`;
console.log([[`${machine}; ${length}`, ...servers].join('\n'), ...page(rows), details(rows)].join('\n\n'));
if (options.chart) writeFileSync(options.chart, chart(rows));
for (const failure of failures) console.error(`FAILED: ${failure}`);
process.exitCode = failures.length > 0 ? 1 : 0;
