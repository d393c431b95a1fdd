import { quantileOf } from '../quantile.js';
import { format, median, type Row } from './figures.js';

export const SOAK_HEADING = ['`soak`, median (highest)', 'Third quarter', 'Fourth quarter', 'Change', 'Level'];

/** A figure is level if its median gets worse by no more than this. Steady growth from nothing would show as 40%. */
const FIGURES = [
  { label: 'Tables and indexes, MB', name: 'storeMB', isLevel: (change: number) => change <= 0.15 },
  { label: 'Heap, MB', name: 'heapMB', isLevel: (change: number) => change <= 0.05 },
  { label: 'p99, ms', name: 'p99Ms', isLevel: (change: number) => change <= 0.25 },
  { label: 'Delivered a second', name: 'perSecond', isLevel: (change: number) => change >= -0.05 },
];

/** The lines of the table that sets the last two quarters of a soak side by side. */
export function soakQuarters(row: Row | undefined): string[][] {
  if (!row) return [];
  const lines = FIGURES.map(({ label, name, isLevel }) => {
    const samples = row.runs.flatMap((run) => run[name] ?? []);
    const quarter = samples.length / 4;
    const [third, fourth] = [samples.slice(2 * quarter, 3 * quarter), samples.slice(3 * quarter)];
    const change = quantileOf(fourth, 0.5) / quantileOf(third, 0.5) - 1;
    return [
      label,
      ...[third, fourth].map((values) => `${format(quantileOf(values, 0.5))} (${format(quantileOf(values, 1))})`),
      `${change > 0 ? '+' : ''}${(100 * change).toFixed(1)}%`,
      isLevel(change) ? 'Yes' : 'No',
    ];
  });
  const target = format(median(row, 'targetPerSecond'));
  return [...lines, ['The rate that was set', target, target]];
}
