import type { MessageRecord } from '../../../core/src/index.js';
import {
  boolean,
  candidatesOf,
  isSelected,
  MAX_NAME_BYTES,
  optional,
  readQuery,
  section,
  text,
  type FoundMessage,
  type Narrow,
  type Page,
  type ScanResult,
  type Selection,
  type StoreFilter,
} from '../../../core/src/internal.js';
import type { AnyMessage, OpenBox } from './open-box.js';

/** About the most messages that one call looks at. */
const BUDGET = 20_000;
const SEARCH_LIMIT = 100;

/** A message of an outbox or an inbox, with its state and errors. An inbox's has `source` and `messageId`. */
export type AdminMessage = MessageRecord<AnyMessage>;

/** How much of each message a `list` gives. */
export interface ListOptions {
  /** Leaves out payloads, stacks, and all errors but the latest. Default false. */
  readonly brief?: boolean;
}

/** The work for a page is bounded, so it may be short, or empty, and still have a `next`. */
export interface MessagePage {
  /** Oldest first. */
  readonly messages: readonly AdminMessage[];
  /** Give it as `after` to go on. Null once all have been looked at. */
  readonly next: string | null;
}

/** Brief messages, oldest first. */
export interface SearchResult {
  /** At most 100, from the box and its history. */
  readonly messages: readonly AdminMessage[];
  /** There may be others. To see all, page through a `list` with a filter. */
  readonly capped: boolean;
}

const readListOptions = section({ brief: optional(boolean, false) });

export function briefRecord({ shelves }: OpenBox, found: FoundMessage): AdminMessage {
  // With a stand-in for the empty body: to fail at decoding thousands of those would be slow.
  const record = shelves.record({ ...found, contentType: 'application/json', body: Buffer.from('0') });
  const contentType = found.contentType === 'application/json' ? undefined : found.contentType;
  return { ...record, ...(contentType !== undefined && { contentType }), payload: undefined };
}

/** Starts small, since most pages fill at once, and looks further while they do not. */
export async function scan(open: OpenBox, filter: Selection, page: Page, brief: boolean): Promise<ScanResult> {
  const messages: FoundMessage[] = [];
  let next: number | null = page.after;
  for (let spent = 0; next !== null && messages.length < page.limit && spent < BUDGET;) {
    const budget = Math.min(Math.max(2 * page.limit, 200, 4 * spent), BUDGET - spent);
    // Most candidates for an exact cause may have another, and brief ones cost little to read.
    const limit = brief && filter.exactCause !== undefined ? budget : page.limit - messages.length;
    const request = { after: next, limit, budget, brief };
    const result: ScanResult = await open.store.scan(open.box, candidatesOf(filter), request);
    messages.push(...result.messages.filter((candidate) => isSelected(filter, candidate)));
    next = result.next;
    spent += budget;
  }
  const last = messages.length > page.limit ? messages[page.limit - 1] : undefined;
  return { messages: messages.slice(0, page.limit), next: last?.seq ?? next };
}

export async function list(
  open: OpenBox,
  narrow: Narrow,
  query: unknown = {},
  options?: ListOptions,
): Promise<MessagePage> {
  const { filter, page } = readQuery(query);
  const { brief } = readListOptions(options, 'options');
  const { messages, next } = await scan(open, narrow(filter), page, brief);
  return {
    messages: messages.map((found) => (brief ? briefRecord(open, found) : open.shelves.record(found))),
    next: next === null ? null : String(next),
  };
}

export async function search(open: OpenBox, given: string): Promise<SearchResult> {
  const wanted = text(MAX_NAME_BYTES)(given, 'text');
  const found = new Map<number, FoundMessage>();
  let capped = false;
  const look = async (filter: StoreFilter): Promise<void> => {
    for (const history of [false, true]) {
      const { messages, next } = await scan(open, { ...filter, history }, { after: 0, limit: SEARCH_LIMIT }, true);
      for (const message of messages) found.set(message.seq, message);
      capped ||= next !== null;
    }
  };
  await look({ ids: [wanted] });
  if (found.size === 0) {
    await look({ key: wanted });
    await look({ aggregateId: wanted });
    if (open.info.kind === 'inbox') await look({ messageId: wanted });
  }
  const oldest = [...found.values()].sort((a, b) => a.seq - b.seq).slice(0, SEARCH_LIMIT);
  return { messages: oldest.map((message) => briefRecord(open, message)), capped: found.size > SEARCH_LIMIT || capped };
}
