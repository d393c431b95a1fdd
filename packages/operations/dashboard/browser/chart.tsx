import type { ComponentChildren } from 'preact';
import { duration } from './format.js';

const WIDTH = 1000;
const HEIGHT = 100;
const COLOURS = 6;
const SPANS_MS = [1, 2, 5, 10, 15].map((minutes) => minutes * 60_000);

export type Point = readonly [at: number, value: number];

interface ChartProps {
  readonly title: string;
  readonly now: string;
  readonly lines: readonly (readonly Point[])[];
  /** Points further apart than this are not joined, since the tab was hidden or the store unavailable in between. */
  readonly gapMs: number;
  format(value: number): string;
}

export const colourOf = (index: number): string => `series-${index % COLOURS}`;

/** Rounds up to a round number, so that the chart's scale rarely changes. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return ([1, 2, 3, 4, 6, 8].find((step) => step * power >= value) ?? 10) * power;
}

function splitAtGaps(points: readonly Point[], gapMs: number): Point[][] {
  const runs: Point[][] = [];
  for (const point of points) {
    const run = runs.at(-1);
    if (run && point[0] - (run.at(-1)?.[0] ?? 0) <= gapMs) run.push(point);
    else runs.push([point]);
  }
  return runs;
}

export function Chart(spec: ChartProps): ComponentChildren {
  const points = spec.lines.flat();
  const end = points.reduce((latest, [at]) => Math.max(latest, at), 0);
  const spanMs = SPANS_MS.find((span) => points.every(([at]) => end - at <= span * 1.25)) ?? 15 * 60_000;
  const peak = points.reduce((most, [, value]) => Math.max(most, value), 0);
  const top = roundUp(peak);
  const x = (at: number): string => (WIDTH * (1 - (end - at) / spanMs)).toFixed(1);
  const y = (value: number): string => (HEIGHT * (1 - value / top)).toFixed(1);

  const paths = spec.lines.flatMap((line, index) =>
    splitAtGaps(line, spec.gapMs).flatMap((run) => {
      const d = `M${run.map(([at, value]) => `${x(at)},${y(value)}`).join(' ')}h0`;
      const area = `${d}V${HEIGHT}H${x(run[0]?.[0] ?? end)}z`;
      return [<path class={`area ${colourOf(index)}`} d={area} />, <path class={`line ${colourOf(index)}`} d={d} />];
    }),
  );
  const label = `${spec.title} by destination over the last ${duration(spanMs / 1000)}, at most ${spec.format(peak)}`;
  return (
    <figure class="chart">
      <figcaption>
        <span>{spec.title}</span>
        <strong>{spec.now}</strong>
      </figcaption>
      <span class="scale" aria-hidden="true">
        {spec.format(top)}
      </span>
      <svg viewBox={`0 -2 ${WIDTH + 6} ${HEIGHT + 4}`} preserveAspectRatio="none" role="img" aria-label={label}>
        <path class="grid" d={[0, HEIGHT / 2, HEIGHT].map((level) => `M0,${level}H${WIDTH}`).join('')} />
        {paths}
      </svg>
      <div class="axis" aria-hidden="true">
        <span>{`${duration(spanMs / 1000)} ago`}</span>
        <span>now</span>
      </div>
    </figure>
  );
}
