import { read, type Answer, type Box } from './api.js';
import { h, type Child } from './dom.js';
import { boxName, count, duration, rate } from './format.js';
import { placeCell } from './message-columns.js';
import type { View } from './view.js';
import { badge, empty, note, table, time, type Tone } from './widgets.js';

type Replica = Box['replicas'][number];
type Work = Replica['destinations'][number];
type Unattended = Answer<'unattended'>['work'];

const TONES: Record<Work['state'], Tone> = { active: 'good', paused: 'warn', standby: 'plain', unavailable: 'bad' };

const REASONS: Record<Unattended[number]['reason'], string> = {
  noReplica: 'No replica polls this destination.',
  noHandler: 'No replica takes the type',
  retryOff: 'They have failed, and retry is off on every replica.',
};

const sum = ({ destinations }: Replica, of: (work: Work) => number): number =>
  destinations.reduce((total, work) => total + of(work), 0);

const workBadge = ({ destination, state }: Work): Child =>
  badge(state === 'active' ? destination : `${destination}: ${state}`, TONES[state]);

function boxCard({ box, replicas }: Box): Element {
  const rows = table(replicas, ({ id }) => id, [
    { title: 'Host', cell: ({ host, pid }) => [h('strong', {}, host), note(`pid ${pid}`)] },
    { title: 'State', cell: ({ live }) => (live ? badge('live', 'good') : badge('silent', 'bad')) },
    { title: 'Destinations', kind: 'wide', cell: (one) => h('div.badges', {}, one.destinations.map(workBadge)) },
    { title: 'Throughput', kind: 'number', cell: (one) => rate(sum(one, ({ perSecond }) => perSecond.done)) },
    { title: 'Done', kind: 'number', cell: (one) => count(sum(one, ({ totals }) => totals.done)) },
    { title: 'Expired', kind: 'number', cell: (one) => count(sum(one, ({ totals }) => totals.expired ?? 0)) },
    { title: 'Started', kind: 'number', cell: ({ startedAt }) => time(startedAt) },
    { title: 'Last seen', kind: 'number', cell: (one) => `${duration(Math.round(one.lastSeenSeconds))} ago` },
  ]);
  const content = replicas.length > 0 ? rows : empty('No replica', 'Nothing polls this box.');
  return h('section.card', { 'data-key': box }, h('header', {}, h('h2', {}, boxName(box))), content);
}

function unattendedCard(work: Unattended): Element {
  const rows = table(work, (one) => JSON.stringify([one.box, one.destination, one.reason, one.eventType]), [
    { title: 'Where', cell: placeCell },
    { title: 'Why', kind: 'wide', cell: (one) => `${REASONS[one.reason]} ${one.eventType ?? ''}` },
    { title: 'Messages', kind: 'number', cell: (one) => count(one.count, one.capped) },
  ]);
  return h('section.card', {}, h('header', {}, h('h2', {}, 'Work that no replica is taking')), rows);
}

export const replicas: View = async ({ boxes }) => {
  const { work } = await read('unattended');
  return [work.length > 0 && unattendedCard(work), boxes.map(boxCard)];
};
