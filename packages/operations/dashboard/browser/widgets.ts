import { queryString, type Message, type Query } from './api.js';
import { h, type Child } from './dom.js';
import { ago, moment } from './format.js';

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

export interface Column<Row> {
  readonly title: string;
  /** `number` aligns right, `wide` takes the room that is left, and `actions` shows no title. */
  readonly kind?: 'number' | 'wide' | 'actions';
  cell(row: Row): Child;
}

const STATES: Partial<Record<Message['state'], readonly [string, Tone]>> = {
  dead: ['dead letter', 'bad'],
  retrying: ['retrying', 'warn'],
  inFlight: ['in flight', 'good'],
  done: ['done', 'good'],
  expired: ['expired', 'warn'],
};

export const href = (page: string, query: Query = {}): string => `#/${page}${queryString(query)}`;

export const badge = (text: string, tone: Tone): Element => h(`span.badge.${tone}`, {}, text);

export const stateBadge = ({ state }: Message): Element => badge(...(STATES[state] ?? [state, 'plain']));

export const time = (at: string): Element => h('time', { datetime: at, title: moment(at) }, ago(at));

export const note = (...text: Child[]): Element => h('p.note', {}, text);

export const empty = (title: string, text: string): Element => h('div.empty', {}, h('strong', {}, title), text);

/** On a phone each row becomes a block, whose cells show `data-title`. */
export function table<Row>(
  rows: readonly Row[],
  keyOf: (row: Row) => string,
  columns: Column<NoInfer<Row>>[],
): Element {
  const heads = columns.map(({ title, kind }) => h('th', { scope: 'col', class: kind }, h('span', {}, title)));
  const cells = (row: Row): Element[] =>
    columns.map((column) => h('td', { class: column.kind, 'data-title': column.title }, column.cell(row)));
  const body = rows.map((row) => h('tr', { 'data-key': keyOf(row) }, cells(row)));
  return h('div.table', {}, h('table', {}, h('thead', {}, h('tr', {}, heads)), h('tbody', {}, body)));
}
