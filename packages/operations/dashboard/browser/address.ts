// What is on screen is written after the `#`, so it can be linked to, Back undoes it, and the server needs one path.
import { queryString, type Query } from './api.js';
import { Observable } from './observable.js';

/** Names one message. `cursor` tells apart the copies that a replay from the history makes. */
export interface MessageRef {
  readonly box: string;
  readonly id: string;
  readonly destination: string;
  readonly cursor?: string;
}

export interface Address {
  readonly path: string;
  readonly query: Query;
  /** The message whose sheet is open over the page. */
  readonly message?: MessageRef;
}

export const href = (path: string, query: Query = {}): string => `#/${path}${queryString(query)}`;

function currentAddress(): Address {
  const [, path = '', parameters] = /^#\/([^?]*)(.*)/s.exec(location.hash) ?? [];
  const { message, ...query } = Object.fromEntries(new URLSearchParams(parameters));
  const { box, id, destination, cursor } = Object.fromEntries(new URLSearchParams(message));
  return { path, query, message: box && id && destination ? { box, id, destination, cursor } : undefined };
}

export const address = new Observable(currentAddress());

addEventListener('hashchange', () => address.set(currentAddress()));

/** Changes the address without adding a step for Back. */
export function replaceAddress(to: string): void {
  history.replaceState(history.state, '', to);
  address.set(currentAddress());
}

/** How many steps of the browser's history have opened a message since the page under them was shown. */
const sheetSteps = (): number => (history.state as { sheetSteps?: number } | null)?.sheetSteps ?? 0;

/** Opens a message's sheet over the current page. */
export function openMessage({ box, id, destination, cursor }: MessageRef): void {
  const { path, query, message: open } = address.value;
  const message = queryString({ box, id, destination, cursor }).slice(1);
  // A sheet that was opened by a link from elsewhere has no page of ours before it to go back to.
  const steps = open && sheetSteps() === 0 ? 0 : sheetSteps() + 1;
  history.pushState({ sheetSteps: steps }, '', href(path, { ...query, message }));
  address.set(currentAddress());
}

export function closeMessage(): void {
  const { path, query, message } = address.value;
  if (!message) return;
  if (sheetSteps() > 0) history.go(-sheetSteps());
  else history.replaceState(null, '', href(path, query));
  address.set({ path, query });
}
