import { ConfigurationError, type Box } from '../../core/src/index.js';
import { BOX_REGISTRY, isRecord, show, type ResettableBox } from '../../core/src/internal.js';

/** An attempt that the last test left waiting must not use up the time of the hook that resets. */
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

/** Gives the step that empties a box, or throws if its stores cannot do that. */
function clearingOf(box: ResettableBox): () => Promise<void> {
  const { context, reservations } = box;
  if (!context.store.clearBox) throw cannotClear(box, 'repository');
  if (reservations && !reservations.clearBox) throw cannotClear(box, 'reservation store');
  return async () => {
    await box.open();
    await context.store.clearBox?.(context.box);
    await box.handedOver();
    await reservations?.clearBox?.(context.box.box);
  };
}

/**
 * Empties every outbox and inbox of an app, or the given services: messages, dead letters, history, pauses, and the
 * record of repeats. It may be called while they poll. Running attempts get a second to end and are then aborted, and
 * whatever was polling goes on afterwards.
 *
 * @example beforeEach(() => resetEventForge(app))
 */
export async function resetEventForge(
  target: ResettableApp | Box,
  ...more: readonly (ResettableApp | Box)[]
): Promise<void> {
  const boxes = [...new Set([target, ...more].flatMap(boxesOf))].flatMap((box) => box.resettable ?? []);
  const clearings = boxes.map(clearingOf);
  // None is emptied until all are at rest, since a handler or a publisher may write to another.
  const suspendFrom = async (index: number): Promise<void> => {
    const box = boxes[index];
    if (box) await box.suspend(DRAIN_MS, () => suspendFrom(index + 1));
    else for (const clear of clearings) await clear();
  };
  await suspendFrom(0);
}
