import type { BatchWork, Failures } from '../message/batch.js';
import { inCleanContext } from '../support/async-context.js';

/**
 * Follows each call of `first` that succeeds with a call of `second`, for the testing kit's `rerunHandlers`. As after a
 * crash, the second call gets newly decoded messages and a new async context.
 */
export function runTwice<Message>(first: BatchWork<Message>, second: BatchWork<Message>): BatchWork<Message> {
  return {
    ...first,
    async call(items): Promise<Failures> {
      const failures = await first.call(items);
      if (failures) return failures;
      const reopened = await Promise.all(
        items.map(async ({ stored }) => ({ stored, message: await inCleanContext(() => second.open(stored)) })),
      );
      return inCleanContext(() => second.call(reopened));
    },
  };
}
