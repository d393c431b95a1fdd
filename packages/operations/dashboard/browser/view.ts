import type { Answer, Box, Query } from './api.js';
import type { Child } from './dom.js';
import type { Samples } from './samples.js';

/** What every page is drawn from. */
export interface Scene {
  readonly settings: Answer<'settings'>;
  readonly boxes: readonly Box[];
  readonly samples: Samples;
  /** The parameters in the address. */
  readonly query: Query;
  readonly refresh: () => void;
}

/** Reads what else it needs, and gives the page's content. */
export type View = (scene: Scene) => Child | Promise<Child>;
