import { ConfigurationError, type Box } from '../../core/src/index.js';
import { BOX_REGISTRY, isRecord, show } from '../../core/src/internal.js';

/** A Nest application, application context or testing module. */
export interface ResettableApp {
  /** Finds a provider in any of its modules. */
  get(token: symbol, options: { strict: false }): unknown;
}

const isBox = (target: unknown): target is Box => isRecord(target) && 'resettable' in target;

/** Lists the boxes of an app, or the one box that is given. `caller` names the function in errors. */
export function boxesOf(target: ResettableApp | Box, caller: string): readonly Box[] {
  if (isBox(target)) return [target];
  if (!isRecord(target) || typeof target.get !== 'function') {
    throw new ConfigurationError(
      `${caller} takes a Nest app, an OutboxService or an InboxService, but got ${show(target)}.`,
    );
  }
  try {
    return (target.get(BOX_REGISTRY, { strict: false }) as { list(): Box[] }).list();
  } catch (cause) {
    throw new ConfigurationError(`${caller} got an app that does not import InboxOutboxModule.`, { cause });
  }
}
