// Keeps operators' changes away from the bookmarks of recurring jobs. A bookmark looks like any scheduled message, but
// a job that loses it forgets which of its ticks have been written.
import { DEFAULT_NAME, RECURRING_DESTINATION, BOOKMARK_TYPE } from '../config/names.js';
import type { Action } from '../store/operator-requests.js';
import type { Box } from '../store/requests.js';
import { matchesPattern } from '../support/pattern.js';
import type { Selection } from './exact-cause.js';

const isBookmarkId = (id: string): boolean => id.startsWith(`${BOOKMARK_TYPE}.`);

/** Whether a claim of this id could take a bookmark. */
export const namesBookmark = ({ box }: Box, destination: string, id: string): boolean =>
  box.startsWith('inbox:') && destination === RECURRING_DESTINATION && isBookmarkId(id);

function mayMatchBookmarks({ box }: Box, filter: Selection): boolean {
  const { key, aggregateType, aggregateId, tenant, error, cause } = filter;
  return (
    box.startsWith('inbox:') &&
    [key, aggregateType, aggregateId, tenant, error, cause].every((lacked) => lacked === undefined) &&
    (filter.destination ?? RECURRING_DESTINATION) === RECURRING_DESTINATION &&
    (filter.states?.includes('scheduled') ?? true) &&
    (filter.ids?.some(isBookmarkId) ?? true) &&
    matchesPattern(filter.eventType ?? '*', BOOKMARK_TYPE)
  );
}

/**
 * The parts in which to make a change, or to count what it would change. `runNow` never takes a bookmark, and `cancel`
 * does only if the filter has its id or its exact event type. Stores cannot leave out a type, so the small queue of
 * recurring jobs is sifted here, while the store changes the inbox's main queue by itself.
 */
export function sparingBookmarks(box: Box, action: Action, filter: Selection): Selection[] {
  const isNamed = filter.ids !== undefined || filter.eventType === BOOKMARK_TYPE;
  const spares = action === 'runNow' || (action === 'cancel' && !isNamed);
  if (!spares || !mayMatchBookmarks(box, filter)) return [filter];
  const jobs: Selection = { ...filter, destination: RECURRING_DESTINATION, exceptType: BOOKMARK_TYPE };
  return filter.destination === undefined ? [{ ...filter, destination: DEFAULT_NAME }, jobs] : [jobs];
}
