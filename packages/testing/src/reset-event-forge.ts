import { ConfigurationError, type Box } from '../../core/src/index.js';
import { BOX_REGISTRY, isRecord, show, type ResettableBox } from '../../core/src/internal.js';

/** How long running attempts get to end. It is short, so that one left hanging by a test does not time out the hook. */
const DRAIN_MS = 1000;

/** A Nest application, application context or testing module. */
export interface ResettableApp {
  /** Finds a provider in any of its modules. */
  get(token: symbol, options: { strict: false }): unknown;
}

const isBox = (target: unknown): target is Box => isRecord(target) && 'resettable' in target;

function boxesOf(target: ResettableApp | Box): readonly Box[] {
  if (isBox(target)) return [target];
  if (!isRecord(target) || typeof target.get !== 'function') {
    throw new ConfigurationError(
      `resetEventForge takes a Nest app, an OutboxService or an InboxService, but got ${show(target)}.`,
    );
  }
  try {
    return (target.get(BOX_REGISTRY, { strict: false }) as { list(): Box[] }).list();
  } catch (cause) {
    throw new ConfigurationError('resetEventForge got an app that does not import InboxOutboxModule.', { cause });
  }
}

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
  const boxes = [...new Set([target, ...more].flatMap(boxesOf))].flatMap((box) => box.resettable ?? []);
  const clears = boxes.map(prepareToClear);
  // All boxes are suspended before any is emptied, because a handler or a publisher may write to another box.
  const suspendFrom = async (index: number): Promise<void> => {
    const box = boxes[index];
    if (box) await box.suspend(DRAIN_MS, () => suspendFrom(index + 1));
    else for (const clear of clears) await clear();
  };
  await suspendFrom(0);
}
