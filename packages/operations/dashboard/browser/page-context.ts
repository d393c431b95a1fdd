import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { Answer, Box, Query } from './api.js';
import type { Samples } from './samples.js';

/** What every page is drawn from. */
export interface PageData {
  readonly settings: Answer<'settings'>;
  readonly boxes: readonly Box[];
  readonly samples: Samples;
  /** The page's path and parameters in the address. */
  readonly path: string;
  readonly query: Query;
}

export const PageContext = createContext<PageData | undefined>(undefined);

export function usePage(): PageData {
  const page = useContext(PageContext);
  if (!page) throw new Error('usePage was called outside a page.');
  return page;
}
