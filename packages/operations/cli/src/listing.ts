import type { MessageQuery } from '../../../core/src/index.js';
import type { AdminMessage, BoxAdmin, MessagePage } from '../../admin/src/index.js';
import type { Cli } from './cli.js';
import { count, errorText, shorten, table, time } from './terminal/format.js';

/** Pages are small, because each payload may be a megabyte. */
const PAGE_SIZE = 100;
const SHOW_PROGRESS_AFTER_MS = 1000;

/** A message as the commands print it. */
export type ListedMessage = Omit<AdminMessage, 'cursor'> & {
  readonly box: string;
  readonly payloadEncoding?: 'base64';
};

export interface Listing {
  readonly messages: readonly ListedMessage[];
  /** True if the limit left some messages out. */
  readonly capped: boolean;
}

export function toListedMessage(box: string, message: AdminMessage): ListedMessage {
  const { payload } = message;
  const bytes = Buffer.isBuffer(payload) && { payload: payload.toString('base64'), payloadEncoding: 'base64' as const };
  const all = { box, ...message, ...bytes, cursor: undefined };
  return all;
}

/**
 * Reads pages from each box in turn, until it has `limit` messages or standard output is closed. It prints a note if
 * the limit left messages out.
 */
export async function* pagesOf(
  { terminal }: Cli,
  boxes: readonly BoxAdmin[],
  limit: number,
  list: (box: BoxAdmin, page: Pick<MessageQuery, 'limit' | 'after'>) => Promise<MessagePage>,
): AsyncGenerator<Listing> {
  const startedAt = performance.now();
  let found = 0;
  for (const box of boxes) {
    for (let after: string | null | undefined; after !== null && !terminal.closed;) {
      const room = limit - found;
      // Asking for one more than the limit allows shows whether any is left out.
      const { messages, next } = await list(box, { limit: Math.min(room + 1, PAGE_SIZE), after });
      const capped = messages.length > room;
      yield { messages: messages.slice(0, room).map((message) => toListedMessage(box.box, message)), capped };
      if (capped) {
        terminal.note(`There are more than these ${count(limit)}. Narrow the selection, or raise --limit.`);
        return;
      }
      found += messages.length;
      after = next;
      if (performance.now() - startedAt > SHOW_PROGRESS_AFTER_MS)
        terminal.progress(`Reading ${box.box}: ${count(found)} found`);
    }
  }
}

export async function collect(pages: AsyncIterable<Listing>): Promise<Listing> {
  const all: Listing[] = [];
  for await (const page of pages) all.push(page);
  return { messages: all.flatMap(({ messages }) => messages), capped: all.some(({ capped }) => capped) };
}

const isTimed = ({ state }: ListedMessage): boolean => state === 'scheduled' || state === 'retrying';

export const messageTable = (messages: readonly ListedMessage[]): string[] =>
  table(messages, {
    BOX: ({ box }) => box,
    DESTINATION: ({ destination }) => destination,
    ID: ({ id }) => id,
    TYPE: ({ eventType }) => shorten(eventType),
    ...(messages.some(({ tenant }) => tenant !== undefined) && {
      TENANT: ({ tenant }: ListedMessage): string => shorten(tenant ?? '-', 40),
    }),
    KEY: ({ key }) => shorten(key ?? '-', 40),
    STATE: ({ state }) => state,
    SINCE: ({ finishedAt, createdAt }) => time(finishedAt ?? createdAt),
    ...(messages.some(isTimed) && {
      DUE: (message: ListedMessage): string => (isTimed(message) ? time(message.dueAt) : '-'),
    }),
    ATTEMPTS: ({ attempts }) => count(attempts),
    ERROR: ({ errors }) => shorten(errorText(errors.at(-1))),
  });
