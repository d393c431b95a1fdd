// Implements the `exactCause` filter. A message's cause is its latest error, with ids and numbers replaced by `*`. A
// store can only treat that text as a pattern, which errors with other causes may match too. So the functions here ask
// the store for candidates, and keep those whose cause is exactly the one wanted.
import { ConfigurationError, InvalidInputError } from '../errors.js';
import type { FoundMessage } from '../message/records.js';
import { NO_TENANTS } from '../store/capabilities.js';
import type { MessageStore } from '../store/message-store.js';
import type { Action, ChangeResult, Page, StoreFilter } from '../store/operator-requests.js';
import type { ScanResult } from '../store/oversight.js';
import type { Box } from '../store/requests.js';
import { causeOf, NO_ERROR } from './cause.js';

const PAGE_SIZE = 1000;

/** A store's filter, plus the conditions that are applied here because stores do not support them. */
export interface Selection extends StoreFilter {
  readonly exactCause?: string;
  /** Leaves out the messages of exactly this event type. */
  readonly exceptType?: string;
}

const needsSifting = ({ exactCause, exceptType }: Selection): boolean => (exactCause ?? exceptType) !== undefined;

/** The filter to give the store. It matches every selected message, and possibly others. */
export function candidatesOf(
  store: MessageStore,
  { exactCause, exceptType: _sifted, ...filter }: Selection,
): StoreFilter {
  // A store that ignored the tenant would select, and perhaps change, the messages of all tenants.
  if (filter.tenant !== undefined && !store.capabilities.tenants) {
    throw new InvalidInputError('filter.tenant', `is given, but ${NO_TENANTS}`);
  }
  if ((filter.metadata ?? filter.correlationId) !== undefined && !store.capabilities.metadataFilters) {
    throw new InvalidInputError(
      'filter.metadata',
      'is given, but this repository cannot search by metadata. Leave it out, or use a repository that can.',
    );
  }
  // A message without an error matches no `cause` pattern, so the store cannot narrow a search for NO_ERROR.
  return exactCause === undefined || exactCause === NO_ERROR
    ? filter
    : { ...filter, cause: filter.cause ?? exactCause };
}

export function isSelected({ exactCause, exceptType }: Selection, candidate: FoundMessage): boolean {
  if (candidate.eventType === exceptType) return false;
  return exactCause === undefined || causeOf(candidate.errors.at(-1)) === exactCause;
}

/** Like `MessageStore.find`, with support for `exactCause`. */
export async function findSelected(
  store: MessageStore,
  box: Box,
  selection: Selection,
  page: Page,
): Promise<FoundMessage[]> {
  const limit = needsSifting(selection) ? Math.max(page.limit, 100) : page.limit;
  const found: FoundMessage[] = [];
  for (let { after } = page; ;) {
    const candidates = await store.find(box, candidatesOf(store, selection), { after, limit });
    found.push(...candidates.filter((candidate) => isSelected(selection, candidate)));
    const last = candidates[limit - 1];
    if (!last || found.length >= page.limit) return found.slice(0, page.limit);
    after = last.seq;
  }
}

/** Like `MessageStore.count`, with support for `exactCause`. */
export async function countSelected(store: MessageStore, box: Box, selection: Selection): Promise<number> {
  if (!needsSifting(selection)) return store.count(box, candidatesOf(store, selection));
  let count = 0;
  for (let after: number | null = 0; after !== null;) {
    const { messages, next } = await scanCandidates(store, box, selection, { after, limit: PAGE_SIZE });
    count += messages.filter((candidate) => isSelected(selection, candidate)).length;
    after = next;
  }
  return count;
}

/**
 * Like `MessageStore.change`, with support for `exactCause`. `now` may be missing if the page had nothing to change.
 */
export async function changeSelected(
  store: MessageStore,
  box: Box,
  action: Action,
  selection: Selection,
  page: Page,
): Promise<Omit<ChangeResult, 'now'> & { readonly now?: number }> {
  const filter = candidatesOf(store, selection);
  const change = changerOf(store, box, action);
  if (!needsSifting(selection)) return change(filter, page);
  const { messages, next } = await scanCandidates(store, box, selection, page);
  let changed = 0;
  let now: number | undefined;
  for (const { destination, ids, firstSeq, lastSeq } of batchesOf(selection, messages)) {
    const batchFilter = { ...filter, destination, ids: [...new Set(ids)] };
    let left = ids.length;
    for (let after: number | null = firstSeq - 1; after !== null && after < lastSeq && left > 0;) {
      const result: ChangeResult = await change(batchFilter, { after, limit: left });
      changed += result.changed;
      left -= result.changed;
      now ??= result.now;
      after = result.next;
    }
  }
  return { changed, next, now };
}

function changerOf(
  store: MessageStore,
  box: Box,
  action: Action,
): (filter: StoreFilter, page: Page) => Promise<ChangeResult> {
  if (action !== 'runNow') return (filter, page) => store.change(box, action, filter, page);
  const runNow = store.runNow?.bind(store, box);
  if (runNow) return runNow;
  throw new ConfigurationError(
    'Event Forge: this repository cannot make messages due early, because it has no runNow method. In the app, ' +
      'processNow(id) runs one message.',
  );
}

function scanCandidates(store: MessageStore, box: Box, selection: Selection, page: Page): Promise<ScanResult> {
  return store.scan(box, candidatesOf(store, selection), { ...page, budget: 5 * page.limit, brief: true });
}

/** Selected messages of one destination, which the store can change together by their ids. */
interface Batch {
  readonly destination: string;
  readonly ids: string[];
  readonly firstSeq: number;
  lastSeq: number;
}

/**
 * Groups the selected messages into batches that are safe to change by id. An id is not unique: a message's copies for
 * other destinations share it, and so do its replays from the history. So each batch has one destination, and its range
 * of `seq` includes no unselected message with one of its ids.
 */
function batchesOf(selection: Selection, candidates: readonly FoundMessage[]): Batch[] {
  const identityOf = ({ destination, id }: FoundMessage): string => `${destination}\0${id}`;
  const selected = new Set(candidates.filter((candidate) => isSelected(selection, candidate)));
  const identities = new Set([...selected].map(identityOf));
  const batches: Batch[] = [];
  const open = new Map<string, Batch>();
  for (const candidate of candidates) {
    const { destination, id, seq } = candidate;
    if (!selected.has(candidate)) {
      if (identities.has(identityOf(candidate))) open.delete(destination);
      continue;
    }
    const batch = open.get(destination) ?? { destination, ids: [], firstSeq: seq, lastSeq: seq };
    if (batch.ids.length === 0) batches.push(batch);
    batch.ids.push(id);
    batch.lastSeq = seq;
    open.set(destination, batch);
  }
  return batches;
}
