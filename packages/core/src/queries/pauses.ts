import { readName } from '../config/names.js';
import { isRecord } from '../config/readers.js';
import type { StoreAccess } from '../engine/context.js';
import { auditedBox, type ChangedBy } from './audit.js';

/** The name that stands for the whole box in a list of paused destinations. */
export const WHOLE_BOX = '*';

export async function setPaused(
  access: StoreAccess,
  target: string | ChangedBy | undefined,
  paused: boolean,
  last?: ChangedBy,
): Promise<void> {
  // Only an object that names an author stands for one. Any other is refused as a name, rather than pause the whole box.
  const isAuthor = isRecord(target) && ('actor' in target || 'reason' in target) && !('destination' in target);
  const [destination, by] = isAuthor ? [undefined, target] : [target, last];
  const name = destination === undefined || destination === WHOLE_BOX ? null : readName(destination, 'destination');
  const box = auditedBox(access, by, {
    action: paused ? 'pause' : 'resume',
    filter: name === null ? {} : { destination: name },
  });
  await access.ready();
  await access.store.setPaused(box, name, paused);
  access.announce();
}

export async function pausesOf(access: StoreAccess): Promise<string[]> {
  await access.ready();
  return (await access.store.paused(access.box)).map((destination) => destination ?? WHOLE_BOX);
}
