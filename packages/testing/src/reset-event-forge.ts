import { ConfigurationError, type Box } from '../../core/src/index.js';
import { unawaitedWritesEnded, type ResettableBox } from '../../core/src/internal.js';
import { boxesOf, type ResettableApp } from './boxes-of.js';

/** How long running attempts get to end. It is short, so that one left hanging by a test does not time out the hook. */
const DRAIN_MS = 1000;

function cannotClear(box: ResettableBox, option: string): ConfigurationError {
  return new ConfigurationError(
    `resetEventForge cannot empty ${box.context.box.box}, because its ${option} has no clearBox(box) method. Add ` +
      'one, or pass only the other services. Nothing was deleted.',
  );
}

/** Returns a function that empties a box. It throws at once if one of the box's stores has no `clearBox`. */
function prepareToClear(box: ResettableBox): () => Promise<void> {
  const { context, reservations } = box;
  if (!context.store.clearBox) throw cannotClear(box, 'repository');
  if (reservations && !reservations.clearBox) throw cannotClear(box, 'reservation store');
  return async () => {
    await box.open();
    await context.store.clearBox?.(context.box);
    await box.keysCopied();
    await reservations?.clearBox?.(context.box.box);
  };
}

/**
 * Empties every outbox and inbox of an app, or the given services. It removes messages, dead letters, history, pauses
 * and the records of duplicates. It may be called while the boxes poll: running attempts get one second to end and are
 * then aborted, and polling continues afterwards.
 *
 * @example beforeEach(() => resetEventForge(app))
 */
export async function resetEventForge(
  target: ResettableApp | Box,
  ...more: readonly (ResettableApp | Box)[]
): Promise<void> {
  const services = [...new Set([target, ...more].flatMap((each) => boxesOf(each, 'resetEventForge')))];
  const boxes = services.flatMap((service) => service.resettable ?? []);
  const clears = boxes.map(prepareToClear);
  // All boxes are suspended before any is emptied, because a handler or a publisher may write to another box.
  const suspendFrom = async (index: number): Promise<void> => {
    const box = boxes[index];
    if (box) {
      await box.suspend(DRAIN_MS, () => suspendFrom(index + 1));
      return;
    }
    await Promise.all(services.map(unawaitedWritesEnded));
    for (const clear of clears) await clear();
  };
  await suspendFrom(0);
}
