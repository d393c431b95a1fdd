import type { MessageState } from '../../../core/src/index.js';
import type { Box, FoundMessage, HeldKeysResult, ScanResult, StoreFilter } from '../../../core/src/internal.js';

/** Searches and bulk changes may have to read a whole backlog. */
export const SLOW_QUERY_TIMEOUT_MS = 120_000;

/** Turns `*` into SQL's `%`, and escapes what else `like` gives a meaning. */
export const likePattern = (pattern: string, escape = '\\'): string =>
  pattern
    .replaceAll(escape, escape + escape)
    .replace(/[%_*]/g, (character) => (character === '*' ? '%' : escape + character));

/** Collapsing removes waiting messages and adds `collapsed` ones to the history; it touches no others. */
export const seesCollapse = ({ history, states }: StoreFilter): boolean =>
  states?.some((state) => (history ? state === 'collapsed' : state !== 'dead')) ?? true;

/** For each state that a store keeps, what a message in it may be to a reader. */
const PUBLIC_STATES: Readonly<Record<string, readonly MessageState[]>> = {
  ready: ['pending', 'inFlight'],
  parked: ['pending', 'inFlight'],
  suspect: ['pending', 'inFlight'],
  scheduled: ['pending', 'scheduled'],
  retrying: ['retrying'],
  dead: ['dead'],
  merged: ['merged'],
};

export interface SearchScope extends Pick<StoreFilter, 'ids' | 'key' | 'destination'> {
  /** The kept states to look in, besides the key's own index. */
  readonly states: readonly string[];
  readonly history?: true;
  readonly leased?: true;
}

/** Where a filter's matches can be. */
export function placesOf(
  { deadLettersHoldKey }: Box,
  { history, ids, key, destination, states }: StoreFilter,
): SearchScope {
  // A key's index has all its messages but these.
  const outsideKeyIndex = deadLettersHoldKey ? ['merged'] : ['merged', 'dead'];
  const stored = (key === undefined ? Object.keys(PUBLIC_STATES) : outsideKeyIndex).filter(
    (name) => states?.some((state) => PUBLIC_STATES[name]?.includes(state)) ?? true,
  );
  const leased = states?.join() === 'inFlight';
  return { ids, key, destination, states: stored, ...(history && { history }), ...(leased && { leased }) };
}

/** The messages that a scan looks at, in order, and the `seq` up to which no match is missing from them. */
export interface ScanWindow {
  readonly seqs: readonly number[];
  readonly next: number | null;
}

/** Takes the first `limit` matches in the window. */
export function scanOf(window: ScanWindow, messages: readonly FoundMessage[], limit: number): ScanResult {
  const last = messages[limit - 1]?.seq;
  return { messages, next: last === undefined || last === window.seqs.at(-1) ? window.next : last };
}

/** Takes how many wait behind each key's first message, and a way to read those of them that still hold it. */
export async function heldKeysOf(
  waiting: ReadonlyMap<number, number>,
  capped: boolean,
  findAmong: (filter: StoreFilter, seqs: readonly number[]) => Promise<readonly FoundMessage[]>,
): Promise<HeldKeysResult> {
  const heads = await findAmong({ states: ['dead', 'retrying', 'scheduled'] }, [...waiting.keys()]);
  return { keys: heads.map((head) => ({ head, waiting: waiting.get(head.seq) ?? 0 })), capped };
}
