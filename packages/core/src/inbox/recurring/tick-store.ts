import { BOOKMARK_TYPE, DEFAULT_SOURCE } from '../../config/names.js';
import { MAX_DELAY_MS } from '../../config/box-config.js';
import { isRecord, type Reader } from '../../config/readers.js';
import type { BoxContext } from '../../engine/context.js';
import { Codecs } from '../../message/codecs.js';
import type { FoundMessage, NewMessage, StoredMessage } from '../../message/records.js';
import type { ScanRequest } from '../../store/oversight.js';
import { inboxInputReader } from '../read-input.js';
import type { Bookmark } from './due-ticks.js';
import { RECURRING_DESTINATION, tickTypeOf, type Recurrence } from './job.js';

/** A repeat key only has to outlast a race between replicas. After that, the bookmark says what has been written. */
const REPEAT_WINDOW_MS = 86_400_000;
const PAGE_SIZE = 100;
const UNFINISHED = ['inFlight', 'pending', 'scheduled', 'retrying'] as const;

export interface StoredBookmark extends Bookmark {
  readonly seq: number;
}

/** One step of a job: its new ticks, and the bookmark that takes the place of `previous`. */
interface Advance {
  readonly times: readonly number[];
  readonly through: number;
  readonly previous?: StoredBookmark | undefined;
}

const bookmarkIdOf = ({ name }: Recurrence): string => `${BOOKMARK_TYPE}.${name}`;

function readBookmark({ body, seq }: StoredMessage): StoredBookmark | undefined {
  try {
    const payload: unknown = JSON.parse(Buffer.from(body).toString());
    if (!isRecord(payload) || typeof payload.schedule !== 'string') return undefined;
    const through = Date.parse(String(payload.through));
    return Number.isNaN(through) ? undefined : { schedule: payload.schedule, through, seq };
  } catch {
    return undefined;
  }
}

/**
 * Keeps ticks and bookmarks as messages, so that recurring jobs need nothing new of a store. A bookmark is a message
 * that never becomes due, and that the next one replaces through its collapse key.
 */
export class TickStore {
  private readonly read: Reader<NewMessage>;

  constructor(private readonly context: BoxContext) {
    const { limits } = context.settings;
    // The app's codecs are for the app's own messages.
    this.read = inboxInputReader(limits, new Codecs(new Map(), limits));
  }

  /** The store's time. Only claims and changes report it, and a change of no message has no other effect. */
  async now(): Promise<number> {
    const { store, box } = this.context;
    const nothing = { ids: [BOOKMARK_TYPE], destination: RECURRING_DESTINATION };
    return Math.floor((await store.change(box, 'cancel', nothing, { after: 0, limit: 1 })).now);
  }

  /** The bookmark of each job, in the same order. */
  async bookmarks(jobs: readonly Recurrence[]): Promise<(StoredBookmark | undefined)[]> {
    const { store, box } = this.context;
    const ids = jobs.map(bookmarkIdOf);
    const filter = { ids, destination: RECURRING_DESTINATION };
    const found = await store.find(box, filter, { after: 0, limit: ids.length + 100 });
    const newest = new Map(found.map((message) => [message.id, message]));
    return ids.map((id) => newest.get(id)).map((message) => message && readBookmark(message));
  }

  /** A job's ticks from before `time` that are running, or waiting for an attempt. It returns one page of them. */
  async unfinishedBefore({ name }: Recurrence, time: number): Promise<FoundMessage[]> {
    const { store, box } = this.context;
    const filter = { key: tickTypeOf(name), destination: RECURRING_DESTINATION, states: UNFINISHED };
    const found: FoundMessage[] = [];
    for (let after: number | null = 0; after !== null && found.length < PAGE_SIZE;) {
      const request: ScanRequest = { after, limit: PAGE_SIZE - found.length, budget: 1000, brief: true };
      const page = await store.scan(box, filter, request);
      found.push(...page.messages.filter(({ scheduledAt }) => Number(scheduledAt) < time));
      after = page.next;
    }
    return found;
  }

  /** Cancels waiting ticks. Resolves to how many, which leaves out any that a replica has claimed or cancelled since. */
  async cancel(ticks: readonly StoredMessage[]): Promise<number> {
    const { store, box } = this.context;
    const filter = { ids: ticks.map(({ id }) => id), destination: RECURRING_DESTINATION };
    return (await store.change(box, 'cancel', filter, { after: 0, limit: ticks.length })).changed;
  }

  /** Writes ticks, and then the bookmark. Resolves to whether any tick is new: replicas that race write the same ones. */
  async write(job: Recurrence, advance: Advance): Promise<boolean> {
    const { store, box, announce } = this.context;
    const { times } = advance;
    const messages = [...times.map((time) => this.tick(job, time)), this.bookmark(job, advance)];
    const request = { messages, repeatWindowMs: REPEAT_WINDOW_MS, onRepeat: 'skip', lockKeys: false } as const;
    const repeats = await store.write(box, request, null);
    const wroteTick = repeats.filter(({ index }) => index < times.length).length < times.length;
    if (wroteTick) announce();
    return wroteTick;
  }

  /** Throws if the box's limits leave no room for the job's messages. */
  check(job: Recurrence): void {
    this.tick(job, 0);
    this.bookmark(job, { times: [], through: 0 });
  }

  private tick({ name }: Recurrence, time: number): NewMessage {
    const type = tickTypeOf(name);
    const scheduledAt = new Date(time);
    const messageId = `${name}@${scheduledAt.toISOString()}`;
    const input = { eventType: type, key: type, messageId, scheduledAt, payload: {} };
    return this.message(input, `tick:${messageId}`);
  }

  private bookmark(job: Recurrence, { times, through, previous }: Advance): NewMessage {
    const id = bookmarkIdOf(job);
    const payload = { schedule: job.schedule.text, through: new Date(through) };
    const input = { eventType: BOOKMARK_TYPE, collapseKey: id, messageId: job.name, delayMs: MAX_DELAY_MS, payload };
    const repeatKey = previous ? `bookmark:${previous.seq}:${times.at(-1) ?? through}` : null;
    return { ...this.message(input, repeatKey), id };
  }

  /** The repeat keys of received messages start with a digit, so no sender can reserve one of these. */
  private message(input: object, repeatKey: string | null): NewMessage {
    const message = this.read({ ...input, source: DEFAULT_SOURCE }, '');
    return { ...message, repeatKey, destinations: [RECURRING_DESTINATION] };
  }
}
