import type { Query } from './api.js';
import { deadLetters } from './dead-letters.view.js';
import { heldKeys } from './held-keys.view.js';
import { overview } from './overview.view.js';
import { replicas } from './replicas.view.js';
import { search } from './search.view.js';
import type { View } from './view.js';

export interface Page {
  readonly path: string;
  readonly title: string;
  readonly view: View;
}

const HOME: Page = { path: '', title: 'Overview', view: overview };
const SEARCH: Page = { path: 'search', title: 'Search', view: search };

export const MENU: readonly Page[] = [
  HOME,
  { path: 'dead-letters', title: 'Dead letters', view: deadLetters },
  { path: 'held-keys', title: 'Held keys', view: heldKeys },
  { path: 'replicas', title: 'Replicas', view: replicas },
];

/**
 * Reads the page and its parameters from after the `#`, so every page can be linked to and the server needs one path.
 */
export function currentRoute(): { page: Page; query: Query } {
  const [, path, query] = /^#\/([^?]*)(.*)/s.exec(location.hash) ?? [];
  return {
    page: [...MENU, SEARCH].find((page) => page.path === path) ?? HOME,
    query: Object.fromEntries(new URLSearchParams(query)),
  };
}
