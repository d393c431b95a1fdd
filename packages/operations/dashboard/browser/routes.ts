import type { FunctionComponent } from 'preact';
import { Audit } from './audit.view.js';
import { DeadLetters } from './dead-letters.view.js';
import { HeldKeys } from './held-keys.view.js';
import { Messages } from './messages.view.js';
import { Overview } from './overview.view.js';
import { Replicas } from './replicas.view.js';
import { Search } from './search.view.js';
import { Story } from './story.view.js';

export interface Page {
  readonly path: string;
  readonly title: string;
  readonly View: FunctionComponent;
}

const HOME: Page = { path: '', title: 'Overview', View: Overview };

export const MENU: readonly Page[] = [
  HOME,
  { path: 'messages', title: 'Messages', View: Messages },
  { path: 'dead-letters', title: 'Dead letters', View: DeadLetters },
  { path: 'held-keys', title: 'Held keys', View: HeldKeys },
  { path: 'replicas', title: 'Replicas', View: Replicas },
  { path: 'audit', title: 'Audit', View: Audit },
];

const OTHER_PAGES: readonly Page[] = [
  { path: 'search', title: 'Search', View: Search },
  { path: 'story', title: 'Story', View: Story },
];

export const pageAt = (path: string): Page => [...MENU, ...OTHER_PAGES].find((page) => page.path === path) ?? HOME;
