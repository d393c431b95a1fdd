import type { MessageStore, OutboxMessage } from '../../../core/src/index.js';
import {
  boxOf,
  MessageQueries,
  outboxView,
  type BoxSetup,
  type Codecs,
  type RecordedSettings,
  type StoreAccess,
  type StoredMessage,
} from '../../../core/src/internal.js';
import type { BoxInfo } from './box-info.js';

export interface AdminContext {
  readonly store: MessageStore;
  readonly codecs: Codecs;
  /** What the admin was given to encode and check an amended payload with. */
  readonly checks: Pick<BoxSetup, 'codecs' | 'schemas' | 'upcasters'>;
  /** Opens the store and reads its boxes, without caching. */
  boxes(): Promise<BoxInfo[]>;
}

/** A message of either kind of box. Only an inbox's messages have `source` and `messageId`. */
export type AnyMessage = OutboxMessage & {
  /** In an inbox, the name of the app that sent the message. */
  readonly source?: string;
  /** In an inbox, the id that the sender gave the message. */
  readonly messageId?: string;
  /** In an inbox, when the sender first wrote the message, if it said so. */
  readonly writtenAt?: Date;
};

/** What one admin call needs to work on a box, including the settings that were read for that call. */
export interface OpenBox extends StoreAccess {
  readonly info: BoxInfo;
  readonly retention: RecordedSettings['retention'];
  readonly queries: MessageQueries<AnyMessage>;
}

/**
 * The settings for a box that has recorded none. With them, a sweep keeps history and dead letters, and a search misses
 * nothing.
 */
const UNKNOWN_SETTINGS: RecordedSettings = {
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
    ...(stored.writtenAt && { writtenAt: stored.writtenAt }),
  };
}

export function openBox({ store, codecs }: AdminContext, info: BoxInfo): OpenBox {
  // Resolved messages go to the history, unless the app is known not to keep one.
  const box = info.settings
    ? boxOf(info.box, info.settings)
    : { ...boxOf(info.box, UNKNOWN_SETTINGS), keepHistory: true };
  const access: StoreAccess = {
    store,
    box,
    auditSeconds: info.settings?.retention.auditSeconds,
    ready: (): Promise<void> => Promise.resolve(),
    announce: (): void => {
      store.announce(box);
    },
  };
  return {
    ...access,
    info,
    retention: (info.settings ?? UNKNOWN_SETTINGS).retention,
    queries: new MessageQueries(access, codecs, view),
  };
}
