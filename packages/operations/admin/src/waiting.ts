import type { MessageFilter, MessageState } from '../../../core/src/index.js';
import {
  countSelected,
  oneOf,
  readTarget,
  sparingBookmarks,
  unscoped,
  type ChangeOptions,
} from '../../../core/src/internal.js';
import { CHANGEABLE_STATES } from '../../../kit/src/internal.js';
import type { OpenBox } from './open-box.js';

/**
 * A box's pending, scheduled and retrying messages. In a filter, `{}` selects all, and a field that is `undefined` is
 * refused.
 */
export interface AdminWaiting {
  /** Counts the messages that one of the changes below would take. The cost grows with their number. */
  count(change: 'cancel' | 'runNow', idOrFilter: string | MessageFilter): Promise<number>;
  /**
   * Removes the matching messages, and resolves to their number. A recurring job's bookmark is removed only if the filter
   * has its id or its exact event type.
   */
  cancel(idOrFilter: string | MessageFilter, options?: ChangeOptions): Promise<number>;
  /**
   * Makes the matching scheduled and retrying messages due now, and resolves to their number. Each still waits for the
   * earlier messages of its key, and for the end of a pause.
   */
  runNow(idOrFilter: string | MessageFilter, options?: ChangeOptions): Promise<number>;
}

export function waitingOf(open: () => Promise<OpenBox>): AdminWaiting {
  return {
    async count(change, target): Promise<number> {
      const action = oneOf('cancel', 'runNow')(change, 'change');
      const filter = readTarget(target);
      const isWanted = (state: MessageState): boolean => filter.states?.includes(state) ?? true;
      const { store, box } = await open();
      let count = 0;
      for (const part of sparingBookmarks(box, action, {
        ...filter,
        states: CHANGEABLE_STATES[action].filter(isWanted),
      })) {
        count += await countSelected(store, box, part);
      }
      return count;
    },
    cancel: async (target, options) => (await open()).queries.change('cancel', target, unscoped, options),
    runNow: async (target, options) => (await open()).queries.change('runNow', target, unscoped, options),
  };
}
