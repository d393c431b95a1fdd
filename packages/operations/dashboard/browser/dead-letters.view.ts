import { bulkActions } from './actions.js';
import { read, type Answer, type Box } from './api.js';
import { h, type Child } from './dom.js';
import { ago, boxName, count } from './format.js';
import { actionsCell, errorCell, keyCell, keyOfMessage, messageCell } from './message-columns.js';
import type { View, ViewContext } from './view.js';
import { empty, href, note, table, time } from './widgets.js';

const PAGE = 'dead-letters';

function boxTabs(boxes: readonly Box[], current: string): Element {
  const tabs = boxes.map(({ box, dead, cappedCounts }) =>
    h(
      'a',
      { href: href(PAGE, { box }), 'data-key': box, 'aria-current': box === current && 'true' },
      boxName(box),
      h('span.count', {}, count(dead, cappedCounts.includes('dead'))),
    ),
  );
  return h('nav.tabs', { 'aria-label': 'Boxes' }, tabs);
}

function causeList({ causes, capped }: Answer<'causes'>, box: string, current: string | undefined): Element {
  const links = causes.slice(0, 20).map(({ cause, count: size, eventTypes, lastAt }) =>
    h(
      'a.cause',
      // Clicking the selected cause again removes the filter.
      {
        href: href(PAGE, cause === current ? { box } : { box, cause }),
        'data-key': cause,
        'aria-current': cause === current && 'true',
      },
      h('strong', {}, count(size, capped)),
      h('code.clamped', {}, cause),
      h('span.note', {}, `${eventTypes.join(', ')} · latest ${ago(lastAt)}`),
    ),
  );
  const about = note(
    causes.length > links.length && `The commonest ${links.length} of ${count(causes.length)}. `,
    capped && 'Counted among the oldest dead letters. ',
    'Choose one to see or mend only those.',
  );
  const header = h('header', {}, h('h2', {}, 'Causes'), about);
  return h('section.card', { 'data-key': 'causes' }, header, links);
}

function deadLetterList(context: ViewContext, box: string, { messages, next }: Answer<'dead-letters'>): Child {
  const { cause, after } = context.query;
  const rows = table(messages, keyOfMessage, [
    { title: 'Message', cell: (message) => messageCell(context, message) },
    { title: 'Key', cell: keyCell },
    { title: box.startsWith('inbox') ? 'Source' : 'Destination', cell: (one) => one.source ?? one.destination },
    { title: 'Latest error', kind: 'wide', cell: errorCell },
    { title: 'Died', kind: 'number', cell: ({ finishedAt, dueAt }) => time(finishedAt ?? dueAt) },
    { title: 'Actions', kind: 'actions', cell: (message) => actionsCell(context, message) },
  ]);
  const links = [
    after && h('a', { href: href(PAGE, { box, cause }), 'data-key': 'first' }, 'First page'),
    next && h('a', { href: href(PAGE, { box, cause, after: next }), 'data-key': 'next' }, 'Next page'),
  ];
  return h(
    'section.card',
    { 'data-key': 'letters' },
    h(
      'header',
      {},
      h('h2', { tabindex: '-1' }, cause === undefined ? 'All causes, oldest first' : 'This cause, oldest first'),
      cause && h('a.quiet', { href: href(PAGE, { box }) }, 'Show all'),
      h('div.buttons', {}, bulkActions(context, box, cause)),
    ),
    messages.length > 0 ? rows : empty('None here', next ? 'There may be some on the next page.' : 'They have left.'),
    links.some(Boolean) && h('footer', {}, links),
  );
}

export const deadLetters: View = async (context) => {
  const { cause, after } = context.query;
  const box = context.query.box ?? (context.boxes.find(({ dead }) => dead > 0) ?? context.boxes[0])?.box ?? '';
  // The chosen box goes into the address. Otherwise, replaying its last dead letter would switch to another box, whose
  // buttons would appear in the same place.
  if (context.query.box === undefined) history.replaceState(null, '', href(PAGE, { box }));
  const causes = await read('causes', { box });
  const tabs = boxTabs(context.boxes, box);
  if (causes.causes.length === 0 && !causes.capped) {
    const text = 'A message lands here when it runs out of attempts, or fails for good.';
    return [tabs, h('section.card', {}, empty(`No dead letters in ${boxName(box)}`, text))];
  }
  return [tabs, causeList(causes, box, cause), deadLetterList(context, box, await read(PAGE, { box, cause, after }))];
};
