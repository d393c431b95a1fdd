import type { MessageQuery } from '../../../core/src/index.js';
import type { AdminMessage, BoxAdmin, MessagePage } from '../../admin/src/index.js';
import type { Cli } from './cli.js';
import { count, errorText, shorten, table, time } from './terminal/format.js';

/** Small, since a payload may be a megabyte. */
const PAGE = 100;
const LONG_AFTER_MS = 1000;

/** A message as the commands print it. */
export type Listed = Omit<AdminMessage, 'cursor'> & { readonly box: string; readonly payloadEncoding?: 'base64' };

export interface Listing {
  readonly messages: readonly Listed[];
  /** The limit left some out. */
  readonly capped: boolean;
}

export function listed(box: string, message: AdminMessage): Listed {
  const { payload } = message;
  const bytes = Buffer.isBuffer(payload) && { payload: payload.toString('base64'), payloadEncoding: 'base64' as const };
  const all = { box, ...message, ...bytes, cursor: undefined };
  return all;
}

/** Pages through boxes until `limit` messages have come or nobody is reading, and says if it left any. */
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
      // One more than there is room for shows whether any is left.
      const { messages, next } = await list(box, { limit: Math.min(room + 1, PAGE), after });
      const capped = messages.length > room;
      yield { messages: messages.slice(0, room).map((message) => listed(box.box, message)), capped };
      if (capped) {
        terminal.note(`There are more than these ${count(limit)}. Narrow the selection, or raise --limit.`);
        return;
      }
      found += messages.length;
      after = next;
      if (performance.now() - startedAt > LONG_AFTER_MS) terminal.progress(`Reading ${box.box}: ${count(found)} found`);
    }
  }
}

export async function collect(pages: AsyncIterable<Listing>): Promise<Listing> {
  const all: Listing[] = [];
  for await (const page of pages) all.push(page);
  return { messages: all.flatMap(({ messages }) => messages), capped: all.some(({ capped }) => capped) };
}

export const messageTable = (messages: readonly Listed[]): string[] =>
  table(messages, {
    BOX: ({ box }) => box,
    DESTINATION: ({ destination }) => destination,
    ID: ({ id }) => id,
    TYPE: ({ eventType }) => shorten(eventType),
    KEY: ({ key }) => shorten(key ?? '-', 40),
    STATE: ({ state }) => state,
    SINCE: ({ finishedAt, createdAt }) => time(finishedAt ?? createdAt),
    ATTEMPTS: ({ attempts }) => count(attempts),
    ERROR: ({ errors }) => shorten(errorText(errors.at(-1))),
  });
