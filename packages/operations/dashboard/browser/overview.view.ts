import { pauseAction } from './actions.js';
import type { Box, Destination } from './api.js';
import { chart, colourOf } from './chart.js';
import { h, type Child } from './dom.js';
import { amount, boxName, count, duration, rate } from './format.js';
import type { View, ViewContext } from './view.js';
import { badge, empty, href, table, type Column } from './widgets.js';

type Backlog = Box | Destination;

/** A gap of this many refresh intervals breaks a chart's line. The server never caches an answer for that long. */
const GAP_INTERVALS = 12;

const backlogOf = ({ pending, retrying, inFlight }: Backlog): number => pending + retrying + inFlight;

const MEASURES = [
  { title: 'Backlog', of: backlogOf, format: count },
  { title: 'Lag', of: (one: Backlog): number => one.oldestPendingSeconds, format: duration },
  { title: 'Throughput', of: (one: Backlog): number => one.perSecond.done, format: rate },
];

function charts({ samples, settings }: ViewContext, box: Box): Element[] {
  const series = box.destinations.map(({ destination }) => samples.of(box.box, destination));
  const capped = box.cappedCounts.some((name) => name !== 'dead' && name !== 'scheduled');
  return MEASURES.map(({ title, of, format }) =>
    chart({
      title,
      now: of === backlogOf ? count(of(box), capped) : format(of(box)),
      lines: series.map((line) => line.map(({ at, destination }) => [at, of(destination)])),
      gapMs: GAP_INTERVALS * settings.refreshIntervalMs,
      format,
    }),
  );
}

function health({ paused, unavailable, replicas }: Destination): Element {
  if (paused) return badge('paused', 'warn');
  if (unavailable) return badge('unavailable', 'bad');
  return replicas === 0 ? badge('no replica', 'bad') : badge('running', 'good');
}

const figure = (text: string, value: number): Child => (value === 0 ? h('span.faint', {}, text) : text);

const counted = (title: string, name: Destination['cappedCounts'][number]): Column<Destination> => ({
  title,
  kind: 'number',
  cell: (one) => figure(count(one[name], one.cappedCounts.includes(name)), one[name]),
});

function destinations(context: ViewContext, box: Box): Element {
  const swatch = (one: Destination): Element => h(`span.swatch.${colourOf(box.destinations.indexOf(one))}`);
  // A paused box is resumed with the box's own button, and a box's only destination needs no second one.
  const hasPauseButton = (one: Destination): boolean => !box.paused && (one.paused || box.destinations.length > 1);
  return table(box.destinations, (one) => one.destination, [
    { title: 'Destination', kind: 'wide', cell: (one) => [swatch(one), one.destination] },
    { title: 'State', cell: health },
    counted('Pending', 'pending'),
    counted('In flight', 'inFlight'),
    counted('Retrying', 'retrying'),
    counted('Scheduled', 'scheduled'),
    counted('Dead', 'dead'),
    { title: 'Lag', kind: 'number', cell: ({ oldestPendingSeconds: lag }) => figure(duration(lag), lag) },
    { title: 'Done', kind: 'number', cell: ({ perSecond: { done } }) => figure(rate(done), done) },
    {
      title: 'Actions',
      kind: 'actions',
      cell: (one) => hasPauseButton(one) && pauseAction(context, one.paused, box.box, one.destination),
    },
  ]);
}

function boxCard(context: ViewContext, box: Box): Element {
  const dead = amount(box.dead, 'dead letter', box.cappedCounts.includes('dead'));
  return h(
    'section.card',
    { 'data-key': box.box, 'aria-label': boxName(box.box) },
    h(
      'header',
      {},
      h('h2', {}, boxName(box.box)),
      h(
        'a.quiet.replicas',
        { href: href('replicas') },
        amount(box.replicas.filter(({ live }) => live).length, 'replica'),
      ),
      box.paused && badge('paused', 'warn'),
      box.dead > 0 && h('a.badge.bad', { href: href('dead-letters', { box: box.box }), 'data-key': 'dead' }, dead),
      h('div.buttons', {}, pauseAction(context, box.paused, box.box)),
    ),
    box.destinations.length > 0
      ? [h('div.charts', {}, charts(context, box)), destinations(context, box)]
      : empty('Nothing here yet', 'It has no messages, and no replica polls it.'),
  );
}

export const overview: View = (context) => context.boxes.map((box) => boxCard(context, box));
