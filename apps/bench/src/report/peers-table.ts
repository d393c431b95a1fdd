import { PEERS } from '../peers.js';
import { format, median, quantile, rate, type Find, type Row } from './figures.js';

const CONTENDERS = ['event-forge', 'event-forge-defaults', ...PEERS, 'bare-sql'];

export const PEERS_HEADING = [
  'Per second',
  'Tuned',
  'Defaults',
  ...PEERS,
  'Bare SQL',
  'To the best peer',
  'To bare SQL',
  'To our `drain`',
  'Defaults to tuned',
];

const times = (ratio: number): string => (Number.isFinite(ratio) ? `${format(ratio, 2)} ×` : '');
const percent = (ratio: number): string => (Number.isFinite(ratio) ? `${Math.round(100 * ratio)}%` : '');

/** The lines of the table that sets Event Forge beside the peers and bare SQL. The ratios are those of "Tuned". */
export function besidePeers(find: Find): string[][] {
  const ofPeers = (valueOf: (contender: string) => number): number[] => PEERS.map(valueOf).filter(Number.isFinite);
  const rates = (workload: string, toDrain = false): string[] => {
    const of = (contender: string): number => median(find(workload, contender));
    const tuned = of('event-forge');
    return [
      `\`${workload}\``,
      ...CONTENDERS.map((name) => rate(find(workload, name))),
      ofPeers(of).length > 0 ? times(tuned / Math.max(...ofPeers(of))) : '',
      percent(tuned / of('bare-sql')),
      toDrain ? percent(tuned / median(find('drain', 'event-forge'))) : '',
      percent(of('event-forge-defaults') / tuned),
    ];
  };
  /** For a figure of which less is better. */
  const costs = (workload: string, label: string, read: (row: Row | undefined) => number, digits = 2): string[] => {
    const of = (contender: string): number => read(find(workload, contender));
    const tuned = of('event-forge');
    return [
      `\`${workload}\` ${label}`,
      ...CONTENDERS.map((name) => format(of(name), digits)),
      ofPeers(of).length > 0 ? times(tuned / Math.min(...ofPeers(of))) : '',
      times(tuned / of('bare-sql')),
    ];
  };
  const delays = (workload: string): string[][] =>
    [50, 99].map((p) => costs(workload, `p${p}, ms`, (row) => median(row, `p${p}Ms`)));
  const cpu = (workload: string): string[] => costs(workload, 'CPU, µs', (row) => median(row, 'cpuUs'), 3);
  return [
    ...['live-keys', 'live'].flatMap((name) => [rates(name), ...delays(name)]),
    rates('burst', true),
    ...['paced-keys', 'paced'].flatMap((name) => [cpu(name), ...delays(name)]),
    ...['drain', 'keyed', 'own-keys', 'hot-key', 'stuck-key'].map((name) => rates(name)),
    rates('old-snapshot', true),
    rates('write'),
    ...[50, 99].map((p) => costs('latency', `p${p}, ms`, (row) => quantile(row, 'delayMs', p / 100))),
  ];
}
