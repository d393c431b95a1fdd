import { MAX_NAME_BYTES } from '../config/box-config.js';
import {
  childPath,
  date,
  integer,
  isRecord,
  object,
  oneOf,
  oneOrMore,
  optional,
  refuse,
  text,
  type Reader,
} from '../config/readers.js';
import { InvalidInputError } from '../errors.js';
import { orObjectId } from '../message/bson.js';
import type { MessageState } from '../message/records.js';
import type { Page } from '../store/operator-requests.js';
import type { Selection } from './exact-cause.js';

/** Selects messages. A message must meet every condition that is given. */
export interface MessageFilter {
  /** A message id, or a list of ids of which any may match. */
  readonly id?: string | readonly string[];
  /** An event type, or a pattern in which `*` stands for any run of characters. */
  readonly eventType?: string;
  /** The exact key. For a message with the default key, that is `aggregateType:aggregateId`. */
  readonly key?: string;
  /** The exact aggregate type. Patterns are not supported. */
  readonly aggregateType?: string;
  /** The exact aggregate id. `42` and `'42'` match the same messages. */
  readonly aggregateId?: string | number;
  /** The exact tenant. */
  readonly tenant?: string;
  /** Entries that the metadata must all have, such as `{ correlationId: id }`. They are compared exactly. */
  readonly metadata?: Readonly<Record<string, string>>;
  /** In an outbox, the name of a destination. By default, all destinations are included. */
  readonly destination?: string;
  /** In an inbox, the name of the sender. */
  readonly source?: string;
  /** In an inbox, the id that the sender gave the message. */
  readonly messageId?: string;
  /** A state, or a list of states of which any may match. */
  readonly state?: MessageState | readonly MessageState[];
  /** Text that the latest error's name or message contains. */
  readonly error?: string;
  /**
   * A pattern that the whole of the latest error matches, written as `<name>: <message>`. `*` stands for any run of
   * characters.
   */
  readonly cause?: string;
  /**
   * A cause exactly as the admin API's `causes` lists it. Unlike `cause`, it is not a pattern, so it selects only the
   * messages that were grouped under that cause.
   */
  readonly exactCause?: string;
  /** Selects messages that were created (or received) at this time or later. */
  readonly from?: Date;
  /** Selects messages that were created (or received) before this time. */
  readonly until?: Date;
}

/** A filter, and the page of its matches to return. Pages are ordered oldest first. */
export interface MessageQuery extends MessageFilter {
  /** The most messages in the page, up to 1000. Default 100. */
  readonly limit?: number;
  /** The `cursor` of the last message on the previous page. */
  readonly after?: string;
}

const name = orObjectId(text(MAX_NAME_BYTES));
const STATES = [
  'pending',
  'scheduled',
  'retrying',
  'inFlight',
  'dead',
  'done',
  'cancelled',
  'resolved',
  'collapsed',
  'merged',
  'expired',
] as const;

/** It refuses an empty object and an undefined value, either of which would widen a filter by mistake. */
const readEntries: Reader<Record<string, string>> = (value, path) => {
  const entries = isRecord(value) ? Object.entries(value) : [];
  if (entries.length === 0) return refuse(path, value, 'an object with at least one entry');
  return Object.fromEntries(
    entries.map(([field, item]) => [
      name(field, `A name in ${path}`),
      item === '' ? item : name(item, childPath(path, field)),
    ]),
  );
};

const filterFields = {
  id: optional(oneOrMore(name)),
  eventType: optional(name),
  key: optional(name),
  aggregateType: optional(name),
  aggregateId: optional((value, path) => (Number.isSafeInteger(value) ? String(value) : name(value, path))),
  tenant: optional(name),
  metadata: optional(readEntries),
  destination: optional(name),
  source: optional(name),
  messageId: optional(name),
  state: optional(oneOrMore(oneOf(...STATES))),
  error: optional(name),
  cause: optional(name),
  exactCause: optional(name),
  from: optional(date),
  until: optional(date),
};

const readCursor: Reader<number> = (value, path) =>
  typeof value === 'string' && /^\d{1,15}$/.test(value) ? Number(value) : refuse(path, value, "a message's cursor");

const readFields = object(filterFields);
const readPaged = object({ ...filterFields, limit: optional(integer(1, 1000), 100), after: optional(readCursor, 0) });

function selectionOf({ id, state, from, until, ...same }: ReturnType<typeof readFields>): Selection {
  return { ...same, ids: id, states: state, createdFrom: from, createdUntil: until };
}

export function readQuery(value: unknown): { filter: Selection; page: Page } {
  const { limit, after, ...fields } = readPaged(value, 'filter');
  return { filter: selectionOf(fields), page: { limit, after } };
}

/**
 * Reads the id or filter of a replay, resolve or cancel. It refuses an undefined field, so that a variable that is
 * undefined by mistake cannot widen the filter to all messages.
 */
export function readTarget(value: unknown): Selection {
  if (typeof value === 'string') return { ids: [name(value, 'id')] };
  if (!isRecord(value)) return refuse('The argument', value, 'a message id or a filter ({} selects all)');
  for (const [field, item] of Object.entries(value)) {
    if (item !== undefined) continue;
    throw new InvalidInputError(
      childPath('filter', field),
      'is undefined. Give it a value, or leave it out to match all.',
    );
  }
  return selectionOf(readFields(value, 'filter'));
}
