import type { MessageState } from '../../../core/src/index.js';
import type { Change, ChangeResult, Page, StoreFilter } from '../../../core/src/internal.js';

const CHANGEABLE_STATES: Record<Change, readonly MessageState[]> = {
  replay: ['dead'],
  resolve: ['dead'],
  cancel: ['pending', 'scheduled', 'retrying'],
};

export interface Selection {
  readonly seqs: readonly number[];
  /** The store's time in epoch milliseconds. */
  readonly now: number;
}

export interface ChangeSteps {
  select(filter: StoreFilter, page: Page): Promise<Selection>;
  /**
   * Changes those that are still in a state for it, or copies them from the history, and says how many. It cancels a
   * message only if all that were merged into it are among them.
   */
  apply(seqs: readonly number[], copying: boolean): Promise<number>;
}

/** Selects the merged messages that a filter would match, if they had the state and errors of their replacement. */
export const mergedInto = (filter: StoreFilter): StoreFilter => ({
  ...filter,
  states: ['merged'],
  error: undefined,
  cause: undefined,
});

const MERGED_PAGE_SIZE = 10_000;

/** They were written before their replacement, so they may be on any earlier page. */
async function selectMerged(filter: StoreFilter, before: number, steps: ChangeSteps): Promise<number[]> {
  let merged: number[] = [];
  for (let after = 0; after < before;) {
    const { seqs } = await steps.select(mergedInto(filter), { after, limit: MERGED_PAGE_SIZE });
    merged = merged.concat(seqs);
    after = seqs[MERGED_PAGE_SIZE - 1] ?? before;
  }
  return merged;
}

/** `MessageStore.change` in two steps, so that the search holds no lock. */
export async function changePage(
  change: Change,
  filter: StoreFilter,
  page: Page,
  steps: ChangeSteps,
): Promise<ChangeResult> {
  const copying = filter.history === true && change === 'replay';
  const states = copying
    ? filter.states
    : CHANGEABLE_STATES[change].filter((state) => filter.states?.includes(state) ?? true);
  const { seqs, now } = await steps.select({ ...filter, states }, page);
  if (seqs.length === 0 || (filter.history && !copying)) return { changed: 0, next: null, now };
  let changed = await steps.apply(seqs, copying);
  if (change === 'cancel' && changed < seqs.length) {
    const merged = await selectMerged(filter, seqs.at(-1) ?? 0, steps);
    if (merged.length > 0) changed += await steps.apply([...merged, ...seqs], false);
  }
  return { changed, next: seqs[page.limit - 1] ?? null, now };
}
