import { InvalidInputError, type MessageRecord } from '../../../core/src/index.js';
import {
  boolean,
  candidatesOf,
  isSelected,
  optional,
  readQuery,
  section,
  type FilterScope,
  type FoundMessage,
  type Page,
  type ScanResult,
  type Selection,
} from '../../../core/src/internal.js';
import type { AnyMessage, OpenBox } from './open-box.js';

/** The approximate limit on how many messages one call examines. */
export const SCAN_BUDGET = 20_000;

/** A message of an outbox or an inbox, with its state and errors. An inbox's has `source` and `messageId`. */
export type AdminMessage = MessageRecord<AnyMessage>;

/** How much of each message a `list` gives. */
export interface ListOptions {
  /** Leaves out payloads, stacks, and all errors but the latest. Default false. */
  readonly brief?: boolean;
  /** Lists the history newest first. Give it for every page. It is refused for any other list. Default false. */
  readonly newestFirst?: boolean;
}

/** One page of messages. A page has a limited cost, so it may be short or even empty and still have a `next`. */
export interface MessagePage {
  /** Oldest first, unless `newestFirst` was given. */
  readonly messages: readonly AdminMessage[];
  /** Pass it as `after` to get the next page. Null once all messages have been examined. */
  readonly next: string | null;
}

const readListOptions = section({ brief: optional(boolean, false), newestFirst: optional(boolean, false) });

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
export async function scan(
  open: OpenBox,
  filter: Selection,
  page: Page & Pick<ListOptions, 'newestFirst'>,
  brief: boolean,
): Promise<ScanResult> {
  const messages: FoundMessage[] = [];
  let next: number | null = page.after;
  for (let spent = 0; next !== null && messages.length < page.limit && spent < SCAN_BUDGET;) {
    const budget = Math.min(Math.max(2 * page.limit, 200, 4 * spent), SCAN_BUDGET - spent);
    // The store can only find candidates for an exact cause, and many may not match. Brief ones are cheap to read.
    const limit = brief && filter.exactCause !== undefined ? budget : page.limit - messages.length;
    const request = { after: next, limit, budget, brief, ...(page.newestFirst && { newestFirst: true }) };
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
  const { brief, newestFirst } = readListOptions(options, 'options');
  const selection = narrow(filter);
  if (newestFirst && !(selection.history && open.store.capabilities.newestFirst)) {
    const reason = selection.history ? 'this repository lists only oldest first' : 'only the history can be listed so';
    throw new InvalidInputError('options.newestFirst', `is given, but ${reason}. Leave it out.`);
  }
  const { messages, next } = await scan(open, selection, { ...page, newestFirst }, brief);
  return {
    messages: messages.map((found) => (brief ? briefRecord(open, found) : open.queries.record(found))),
    next: next === null ? null : String(next),
  };
}
