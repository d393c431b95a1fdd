import { availableParallelism, loadavg } from 'node:os';
import type { Cluster } from './cluster/cluster.js';
import type { StateRow } from './stores/store.js';

const describeRow = (row: StateRow): string =>
  Object.entries(row)
    .map(([name, value]) => `${name} ${String(value)}`)
    .join(', ');

export const describeLoad = (): string => `load ${(loadavg()[0] ?? 0).toFixed(1)} on ${availableParallelism()} cores`;

/** What the store holds and what the replicas last said, for a run that cannot go on. */
export async function postMortem({ pool, replicas }: Cluster): Promise<string> {
  const sections = replicas.map(({ lastOutput }) => lastOutput);
  for (const [title, query] of Object.entries(pool.stateQueries)) {
    const lines = await query().then(
      (rows) => rows.map(describeRow),
      (error: unknown) => [String(error)],
    );
    sections.push([`${title}:`, ...lines].join('\n  '));
  }
  return sections.join('\n');
}
