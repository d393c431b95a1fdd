import type { MessageStore, OutboxMessage } from '../../../core/src/index.js';
import {
  boxOf,
  outboxView,
  Shelves,
  type Codecs,
  type RecordedSettings,
  type StoreAccess,
  type StoredMessage,
} from '../../../core/src/internal.js';
import type { BoxInfo } from './box-info.js';

export interface AdminContext {
  readonly store: MessageStore;
  readonly codecs: Codecs;
  /** Opens the store, and reads its boxes afresh. */
  boxes(): Promise<BoxInfo[]>;
}

/** One shape for both kinds of box. An inbox's messages have `source` and `messageId`. */
export type AnyMessage = OutboxMessage & {
  /** In an inbox, the sender. */
  readonly source?: string;
  /** In an inbox, the sender's id for it. */
  readonly messageId?: string;
};

/** A box, with its settings as they were a moment ago. */
export interface OpenBox extends StoreAccess {
  readonly info: BoxInfo;
  readonly retention: RecordedSettings['retention'];
  readonly shelves: Shelves<AnyMessage>;
}

/** For a box that has told none: a sweep leaves history and dead letters, and a search misses nothing. */
const UNKNOWN: RecordedSettings = {
  leaseSeconds: 30,
  maxRetries: 0,
  deadLettersHoldKey: false,
  retention: { historySeconds: 0, deadLettersSeconds: null },
};

function view(stored: StoredMessage, payload: unknown): AnyMessage {
  const { source, messageId } = stored;
  return {
    ...outboxView(stored, payload),
    ...(source !== null && { source }),
    ...(messageId !== null && { messageId }),
  };
}

export function openBox({ store, codecs }: AdminContext, info: BoxInfo): OpenBox {
  // What is resolved goes to the history, unless the app is known not to keep one.
  const box = info.settings ? boxOf(info.box, info.settings) : { ...boxOf(info.box, UNKNOWN), keepHistory: true };
  const access: StoreAccess = {
    store,
    box,
    ready: (): Promise<void> => Promise.resolve(),
    announce: (): void => {
      store.announce(box);
    },
  };
  return {
    ...access,
    info,
    retention: (info.settings ?? UNKNOWN).retention,
    shelves: new Shelves(access, codecs, view),
  };
}
