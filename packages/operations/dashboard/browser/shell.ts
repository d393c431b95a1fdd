import type { Failure } from './api.js';
import { h, patch, type Child } from './dom.js';
import { count } from './format.js';
import { MENU, type Page } from './routes.js';
import type { ViewContext } from './view.js';
import { badge, href } from './widgets.js';

export interface Frame {
  readonly page: Page;
  /** Absent until the first answer. */
  readonly context: ViewContext | undefined;
  readonly content: Child;
  readonly failure: Failure | undefined;
}

function searchForm(): Element {
  const input = Object.assign(document.createElement('input'), {
    type: 'search',
    placeholder: 'Search by id, key or aggregate',
    ariaLabel: 'Search by id, key or aggregate',
    ariaKeyShortcuts: '/',
    spellcheck: false,
  });
  const form = h('form', { role: 'search' }, input, h('kbd', { 'aria-hidden': 'true' }, '/'));
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    location.hash = href('search', { text: input.value.trim() });
  });
  document.addEventListener('keydown', (event) => {
    if (event.key !== '/' || event.target === input || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    input.select();
    input.focus();
  });
  return form;
}

function menu({ page, context }: Frame): Child {
  const boxes = context?.boxes ?? [];
  const dead = boxes.reduce((sum, box) => sum + box.dead, 0);
  const capped = boxes.some((box) => box.cappedCounts.includes('dead'));
  return MENU.map(({ path, title }) =>
    h(
      'a',
      { href: href(path), 'aria-current': path === page.path && 'page' },
      title,
      path === 'dead-letters' && dead > 0 && h('span.count.bad', {}, count(dead, capped)),
    ),
  );
}

function heading({ page, context, failure }: Frame): Element {
  return h(
    'div.heading',
    {},
    h('h1', { tabindex: '-1' }, page.title),
    context?.settings.readOnly && badge('read-only', 'plain'),
    context?.settings.masked && badge('masked', 'plain'),
    failure ? h('span.pulse.bad', {}, 'Not updating') : context && h('span.pulse.good', {}, 'Live'),
  );
}

function alertOf({ title, message }: Failure, stale: boolean): Element {
  const next = stale ? ' What you see is the last answer. Trying again…' : ' Trying again…';
  return h('p.alert', { role: 'alert' }, h('strong', {}, title), ` ${message}`, next);
}

/** Builds the header and menu that all pages share, and returns the function that draws a page inside them. */
export function mountShell(): (frame: Frame) => void {
  const nav = h('nav', { 'aria-label': 'Pages' });
  const [head, body] = [h('div'), h('div.content')];
  const main = h('main', {}, head, body);
  let shownPage: Page | undefined;
  const brand = h(
    'span.brand',
    {},
    h('svg', { viewBox: '0 0 16 16' }, h('path', { d: 'M4 5h8M4 8h5M4 11h8' })),
    'Event Forge',
  );
  document
    .getElementById('app')
    ?.replaceChildren(h('header.top', {}, brand, nav, searchForm()), main, h('div', { id: 'toasts', role: 'status' }));
  return (frame) => {
    document.title = `${frame.page.title} · Event Forge`;
    patch(nav, menu(frame));
    const { page, content, failure } = frame;
    if (content) patch(body, content);
    else if (shownPage !== page) patch(body, !failure && h('p.empty', {}, 'Loading…'));
    shownPage = content || shownPage === page ? page : undefined;
    patch(head, heading(frame), failure && alertOf(failure, shownPage === page));
    body.toggleAttribute('data-stale', failure !== undefined);
  };
}
