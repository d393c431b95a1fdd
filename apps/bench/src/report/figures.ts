import { quantileOf } from '../quantile.js';
import type { StoreName } from '../stores/index.js';
import type { Figures } from '../workloads/workload.js';

export interface Row {
  readonly store: StoreName;
  readonly workload: string;
  readonly contender: string;
  readonly runs: readonly Figures[];
}

export type Find = (workload: string, contender: string) => Row | undefined;

/** The figures that count faults. Their worst round is reported, because a median could hide one. */
export const FAULTS = ['outOfOrder', 'missing', 'repeated'];

/** A quantile of a figure, over the values or samples of all rounds. NaN if there are none. */
export function quantile(row: Row | undefined, figure: string, share: number): number {
  return quantileOf(
    (row?.runs ?? []).flatMap((run) => run[figure] ?? []),
    share,
  );
}

export const median = (row: Row | undefined, figure = 'perSecond'): number => quantile(row, figure, 0.5);

export const worst = (row: Row | undefined, figure: string): number => quantile(row, figure, 1);

/** The faults that make the run invalid. Those of a peer do not: they are a result of the comparison. */
export function faultsOf(row: Row): string[] {
  if (/^(graphile|pg)-/.test(row.contender)) return [];
  return FAULTS.filter((fault) => worst(row, fault) > 0).map(
    (fault) => `${row.store} ${row.workload} ${row.contender}: ${fault} ${worst(row, fault)}`,
  );
}

export const format = (value: number, digits = 3): string =>
  Number.isNaN(value) ? '' : Number(value.toPrecision(digits)).toLocaleString('en-US');

/** A row's median rate, with a footnote mark if it broke the order of a key. */
export const rate = (row: Row | undefined): string => format(median(row)) + (worst(row, 'outOfOrder') > 0 ? ' ¹' : '');

/** Formats a Markdown table. `alignment` has an `l` or an `r` for each column. */
export function table(alignment: string, heading: readonly string[], lines: readonly (readonly string[])[]): string {
  const widths = heading.map((_, column) =>
    Math.max(3, ...[heading, ...lines].map((cells) => cells[column]?.length ?? 0)),
  );
  const right = (column: number): boolean => alignment[column] === 'r';
  const rule = widths.map((width, column) => (right(column) ? ':' : '').padStart(width, '-'));
  const pad = (cells: readonly string[]): string[] =>
    widths.map((width, column) => (cells[column] ?? '')[right(column) ? 'padStart' : 'padEnd'](width));
  return [heading, rule, ...lines].map((cells) => `| ${pad(cells).join(' | ')} |`).join('\n');
}
