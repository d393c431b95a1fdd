import { readName } from '../config/names.js';
import type { StoreAccess } from './message-queries.js';

/** The name that stands for the whole box in a list of paused destinations. */
export const WHOLE_BOX = '*';

export async function setPaused(access: StoreAccess, destination: string | undefined, paused: boolean): Promise<void> {
  const name = destination === undefined || destination === WHOLE_BOX ? null : readName(destination, 'destination');
  await access.ready();
  await access.store.setPaused(access.box, name, paused);
  access.announce();
}

export async function pausesOf(access: StoreAccess): Promise<string[]> {
  await access.ready();
  return (await access.store.paused(access.box)).map((destination) => destination ?? WHOLE_BOX);
}
