// What the stores on a server do alike, whatever their language.
import type { ErrorDetails, MessageState } from '../../../core/src/index.js';
import type {
  Box,
  Change,
  ChangeResult,
  ClaimResult,
  FoundMessage,
  HeldKeysResult,
  Page,
  ScanResult,
  StoredMessage,
  StoreFilter,
} from '../../../core/src/internal.js';

/** Searches and bulk changes may have to read a whole backlog. */
export const SLOW_QUERY_TIMEOUT_MS = 120_000;

/** What a suspect is charged with. Migrations quote it, so a released text is never edited. */
export const LEASE_EXPIRED: ErrorDetails = {
  name: 'LeaseExpiredError',
  code: 'EVENT_FORGE_LEASE_EXPIRED',
  message: 'Its lease expired while it ran alone: the process died or froze, perhaps because of this message.',
};

/** Turns `*` into SQL's `%`, and escapes what else `like` gives a meaning. */
export const likePattern = (pattern: string, escape = '\\'): string =>
  pattern
    .replaceAll(escape, escape + escape)
    .replace(/[%_*]/g, (character) => (character === '*' ? '%' : escape + character));

/** Puts the messages in the order of `seqs`. A lease that has lost any is over, and counts as none. */
export function claimOf(
  answer: Omit<ClaimResult, 'messages'>,
  seqs: readonly number[] | null,
  messages: StoredMessage[],
): ClaimResult {
  if (seqs?.length !== messages.length) {
    return { ...answer, token: null, messages: [], more: answer.more || answer.token !== null };
  }
  if (messages.some(({ seq }, index) => seq !== seqs[index])) {
    const places = new Map(seqs.map((seq, index) => [seq, index]));
    messages.sort((a, b) => (places.get(a.seq) ?? 0) - (places.get(b.seq) ?? 0));
  }
  return { ...answer, messages };
}

/** Collapsing removes waiting messages and adds `collapsed` ones to the history; it touches no others. */
export const seesCollapse = ({ history, states }: StoreFilter): boolean =>
  states?.some((state) => (history ? state === 'collapsed' : state !== 'dead')) ?? true;

const CHANGEABLE: Record<Change, readonly MessageState[]> = {
  replay: ['dead'],
  resolve: ['dead'],
  cancel: ['pending', 'scheduled', 'retrying'],
};

export interface Selection {
  readonly seqs: readonly number[];
  /** The store's time in epoch milliseconds. */
  readonly now: number;
}

export interface ChangeSteps {
  select(filter: StoreFilter, page: Page): Promise<Selection>;
  /**
   * Changes those that are still in a state for it, or copies them from the history, and says how many. It cancels a
   * message only if all that were merged into it are among them.
   */
  apply(seqs: readonly number[], copying: boolean): Promise<number>;
}

/** Selects the merged messages that a filter would match, if they had the state and errors of their replacement. */
export const mergedInto = (filter: StoreFilter): StoreFilter => ({
  ...filter,
  states: ['merged'],
  error: undefined,
  cause: undefined,
});

const MERGED_PAGE = 10_000;

/** They were written before their replacement, so they may be on any earlier page. */
async function selectMerged(filter: StoreFilter, before: number, steps: ChangeSteps): Promise<number[]> {
  let merged: number[] = [];
  for (let after = 0; after < before;) {
    const { seqs } = await steps.select(mergedInto(filter), { after, limit: MERGED_PAGE });
    merged = merged.concat(seqs);
    after = seqs[MERGED_PAGE - 1] ?? before;
  }
  return merged;
}

/** `MessageStore.change` in two steps, so that the search holds no lock. */
export async function changePage(
  change: Change,
  filter: StoreFilter,
  page: Page,
  steps: ChangeSteps,
): Promise<ChangeResult> {
  const copying = filter.history === true && change === 'replay';
  const states = copying ? filter.states : CHANGEABLE[change].filter((state) => filter.states?.includes(state) ?? true);
  const { seqs, now } = await steps.select({ ...filter, states }, page);
  if (seqs.length === 0 || (filter.history && !copying)) return { changed: 0, next: null, now };
  let changed = await steps.apply(seqs, copying);
  if (change === 'cancel' && changed < seqs.length) {
    const merged = await selectMerged(filter, seqs.at(-1) ?? 0, steps);
    if (merged.length > 0) changed += await steps.apply([...merged, ...seqs], false);
  }
  return { changed, next: seqs[page.limit - 1] ?? null, now };
}

/** For each state that a store keeps, what a message in it may be to a reader. */
const SHOWN_AS: Readonly<Record<string, readonly MessageState[]>> = {
  ready: ['pending', 'inFlight'],
  parked: ['pending', 'inFlight'],
  suspect: ['pending', 'inFlight'],
  scheduled: ['pending', 'scheduled'],
  retrying: ['retrying'],
  dead: ['dead'],
  merged: ['merged'],
};

export interface Places extends Pick<StoreFilter, 'ids' | 'key' | 'destination'> {
  /** The kept states to look in, besides the key's own index. */
  readonly states: readonly string[];
  readonly history?: true;
  readonly leased?: true;
}

/** Where a filter's matches can be. */
export function placesOf({ deadLettersHoldKey }: Box, { history, ids, key, destination, states }: StoreFilter): Places {
  // A key's index has all its messages but these.
  const keyless = deadLettersHoldKey ? ['merged'] : ['merged', 'dead'];
  const stored = (key === undefined ? Object.keys(SHOWN_AS) : keyless).filter(
    (name) => states?.some((state) => SHOWN_AS[name]?.includes(state)) ?? true,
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
  among: (filter: StoreFilter, seqs: readonly number[]) => Promise<readonly FoundMessage[]>,
): Promise<HeldKeysResult> {
  const heads = await among({ states: ['dead', 'retrying', 'scheduled'] }, [...waiting.keys()]);
  return { keys: heads.map((head) => ({ head, waiting: waiting.get(head.seq) ?? 0 })), capped };
}
