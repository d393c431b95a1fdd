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
  type FilterScope,
  type FoundMessage,
  type Page,
  type ScanResult,
  type Selection,
  type StoreFilter,
} from '../../../core/src/internal.js';
import type { AnyMessage, OpenBox } from './open-box.js';

/** The approximate limit on how many messages one call examines. */
const SCAN_BUDGET = 20_000;
const SEARCH_LIMIT = 100;

/** A message of an outbox or an inbox, with its state and errors. An inbox's has `source` and `messageId`. */
export type AdminMessage = MessageRecord<AnyMessage>;

/** How much of each message a `list` gives. */
export interface ListOptions {
  /** Leaves out payloads, stacks, and all errors but the latest. Default false. */
  readonly brief?: boolean;
}

/** One page of messages. A page has a limited cost, so it may be short or even empty and still have a `next`. */
export interface MessagePage {
  /** Oldest first. */
  readonly messages: readonly AdminMessage[];
  /** Pass it as `after` to get the next page. Null once all messages have been examined. */
  readonly next: string | null;
}

/** The result of a search. Its messages come oldest first, without payloads and with only their latest error. */
export interface SearchResult {
  /** At most 100, from the box and its history. */
  readonly messages: readonly AdminMessage[];
  /** True if there may be more matches. To see all of them, page through `list` with a filter. */
  readonly capped: boolean;
}

const readListOptions = section({ brief: optional(boolean, false) });

/** Converts a message that was read with `brief`, and so has no body. */
export function briefRecord({ queries }: OpenBox, found: FoundMessage): AdminMessage {
  // The empty body is replaced with valid JSON, because failing to decode thousands of bodies would be slow.
  const record = queries.record({ ...found, contentType: 'application/json', body: Buffer.from('0') });
  const contentType = found.contentType === 'application/json' ? undefined : found.contentType;
  return { ...record, ...(contentType !== undefined && { contentType }), payload: undefined };
}

/**
 * Reads one page of matching messages, examining about `SCAN_BUDGET` at most. The first request to the store is small,
 * because it usually fills the page, and each further one is larger.
 */
export async function scan(open: OpenBox, filter: Selection, page: Page, brief: boolean): Promise<ScanResult> {
  const messages: FoundMessage[] = [];
  let next: number | null = page.after;
  for (let spent = 0; next !== null && messages.length < page.limit && spent < SCAN_BUDGET;) {
    const budget = Math.min(Math.max(2 * page.limit, 200, 4 * spent), SCAN_BUDGET - spent);
    // The store can only find candidates for an exact cause, and many may not match. Brief ones are cheap to read.
    const limit = brief && filter.exactCause !== undefined ? budget : page.limit - messages.length;
    const request = { after: next, limit, budget, brief };
    const result: ScanResult = await open.store.scan(open.box, candidatesOf(open.store, filter), request);
    messages.push(...result.messages.filter((candidate) => isSelected(filter, candidate)));
    next = result.next;
    spent += budget;
  }
  const last = messages.length > page.limit ? messages[page.limit - 1] : undefined;
  return { messages: messages.slice(0, page.limit), next: last?.seq ?? next };
}

export async function list(
  open: OpenBox,
  narrow: FilterScope,
  query: unknown = {},
  options?: ListOptions,
): Promise<MessagePage> {
  const { filter, page } = readQuery(query);
  const { brief } = readListOptions(options, 'options');
  const { messages, next } = await scan(open, narrow(filter), page, brief);
  return {
    messages: messages.map((found) => (brief ? briefRecord(open, found) : open.queries.record(found))),
    next: next === null ? null : String(next),
  };
}

export async function search(open: OpenBox, given: string): Promise<SearchResult> {
  const wanted = text(MAX_NAME_BYTES)(given, 'text');
  const found = new Map<number, FoundMessage>();
  let capped = false;
  const collect = async (filter: StoreFilter): Promise<void> => {
    for (const history of [false, true]) {
      const { messages, next } = await scan(open, { ...filter, history }, { after: 0, limit: SEARCH_LIMIT }, true);
      for (const message of messages) found.set(message.seq, message);
      capped ||= next !== null;
    }
  };
  await collect({ ids: [wanted] });
  if (found.size === 0) {
    await collect({ key: wanted });
    await collect({ aggregateId: wanted });
    if (open.info.kind === 'inbox') await collect({ messageId: wanted });
  }
  // A tenant comes last, because its many messages would crowd out those of a key with the same name.
  if (found.size === 0 && open.store.capabilities.tenants) await collect({ tenant: wanted });
  const oldest = [...found.values()].sort((a, b) => a.seq - b.seq).slice(0, SEARCH_LIMIT);
  return { messages: oldest.map((message) => briefRecord(open, message)), capped: found.size > SEARCH_LIMIT || capped };
}
