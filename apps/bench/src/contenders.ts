import type { StoreName } from './stores/index.js';
import { workloadOn } from './workloads/index.js';

/** These run only if `--only` names them. They take long, and are far from the best peer or add nothing to a row. */
const LEFT_OUT_EVERYWHERE = ['pg-transactional-outbox'];
const LEFT_OUT: Readonly<Record<string, readonly string[] | undefined>> = {
  'paced-keys': ['event-forge-defaults'],
  paced: ['event-forge-defaults'],
  'own-keys': ['graphile-worker'],
  'old-snapshot': ['event-forge-defaults', 'bare-sql'],
};

/** The contenders to measure on a workload: those that `only` names, or else the usual ones. */
export function contendersOf(store: StoreName, workload: string, only: readonly string[] | undefined): string[] {
  const leftOut = [...LEFT_OUT_EVERYWHERE, ...(LEFT_OUT[workload] ?? [])];
  return workloadOn(store, workload).contenders.filter((name) => only?.includes(name) ?? !leftOut.includes(name));
}
