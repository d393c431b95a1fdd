import { ConfigurationError, type Box } from '../../core/src/index.js';
import { boxesOf, type ResettableApp } from './boxes-of.js';

/**
 * Makes the inboxes of an app, or one inbox, run each handler twice for each message, as if the process had crashed just
 * before the first run could commit. That run's transaction is rolled back, so whatever the test then finds twice is
 * what a crash would repeat. It works on any store, and lasts until the returned function is called.
 *
 * @example rerunHandlers(app)
 */
export function rerunHandlers(target: ResettableApp | Box): () => void {
  const inboxes = boxesOf(target, 'rerunHandlers').filter(({ kind }) => kind === 'inbox');
  if (inboxes.length === 0) {
    throw new ConfigurationError('rerunHandlers found no inbox. Pass an InboxService, or an app that has one.');
  }
  const set = (isOn: boolean): void => {
    for (const { resettable } of inboxes) if (resettable) resettable.context.rerunsHandlers = isOn;
  };
  set(true);
  return () => set(false);
}
