import { parseArgs } from 'node:util';
import { integer, number } from '../../../packages/core/src/internal.js';
import { contendersOf } from './contenders.js';
import { PEERS } from './peers.js';
import { STORE_NAMES, type StoreName } from './stores/index.js';
import { workloadsOn } from './workloads/index.js';

export interface Options {
  /** Each store that has something to run, with the names of its workloads. */
  readonly plan: readonly { readonly store: StoreName; readonly workloads: readonly string[] }[];
  /** The contenders to run, if not the usual ones. */
  readonly only: readonly string[] | undefined;
  /** Whether one of the contenders that will run is a peer. */
  readonly needsPeers: boolean;
  readonly rounds: number;
  readonly seconds: number;
  readonly minutes: number;
  readonly rate: number | undefined;
  readonly chart: string | undefined;
}

export const USAGE = `Usage: npm run bench -- [WORKLOAD...] [--store ${STORE_NAMES.join('|')}|all] [--only CONTENDER,...] [--rounds 3] [--seconds 4] [--minutes 30] [--rate PER_SECOND] [--chart FILE.svg]`;

function requireKnown(what: string, given: readonly string[], known: readonly string[]): void {
  const unknown = given.find((name) => !known.includes(name));
  if (unknown !== undefined)
    throw new Error(`There is no ${what} "${unknown}". Choose from ${[...new Set(known)].join(', ')}.`);
}

export function readOptions(args: string[]): Options {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      store: { type: 'string', default: 'postgres' },
      only: { type: 'string' },
      rounds: { type: 'string', default: '3' },
      seconds: { type: 'string', default: '4' },
      minutes: { type: 'string', default: '30' },
      rate: { type: 'string' },
      chart: { type: 'string' },
    },
  });
  requireKnown('store', [values.store], [...STORE_NAMES, 'all']);
  const stores = STORE_NAMES.filter((store) => [store, 'all'].includes(values.store));
  const offered = stores.flatMap((store) =>
    Object.entries(workloadsOn(store)).map(([name, workload]) => ({ ...workload, store, name })),
  );
  requireKnown(
    `workload on ${stores.join(' or ')} named`,
    positionals,
    offered.map(({ name }) => name),
  );
  const named = offered.filter(({ name, longRunning }) =>
    positionals.length === 0 ? !longRunning : positionals.includes(name),
  );
  const only = values.only?.split(',');
  requireKnown(
    'contender',
    only ?? [],
    named.flatMap(({ contenders }) => contenders),
  );
  const chosen = named
    .map(({ store, name }) => ({ store, name, contenders: contendersOf(store, name, only) }))
    .filter(({ contenders }) => contenders.length > 0);
  return {
    plan: stores
      .map((store) => ({ store, workloads: chosen.filter((one) => one.store === store).map(({ name }) => name) }))
      .filter(({ workloads }) => workloads.length > 0),
    only,
    needsPeers: chosen.flatMap(({ contenders }) => contenders).some((name) => PEERS.includes(name)),
    rounds: integer(1, 99)(values.rounds, '--rounds'),
    seconds: number(0.1, 600)(values.seconds, '--seconds'),
    minutes: number(0.1, 1440)(values.minutes, '--minutes'),
    rate: values.rate === undefined ? undefined : integer(1, 1_000_000)(values.rate, '--rate'),
    chart: values.chart,
  };
}
