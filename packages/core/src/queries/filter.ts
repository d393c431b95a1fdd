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
import type { MessageState } from '../message/records.js';
import type { Page } from '../store/requests.js';
import type { Selection } from './exact-cause.js';

/** Selects messages. All given conditions must hold. */
export interface MessageFilter {
  /** One id, or any of a list. */
  readonly id?: string | readonly string[];
  /** `*` stands for any run of characters. */
  readonly eventType?: string;
  /** The whole key, also one that was made of the aggregate. */
  readonly key?: string;
  /** As it was written; no pattern. */
  readonly aggregateType?: string;
  /** A number matches its text. */
  readonly aggregateId?: string | number;
  /** In an outbox. Left out, all destinations. */
  readonly destination?: string;
  /** In an inbox, the sender. */
  readonly source?: string;
  /** In an inbox, the sender's id for it. */
  readonly messageId?: string;
  /** One state, or any of a list. */
  readonly state?: MessageState | readonly MessageState[];
  /** Text that the latest error's name or message contains. */
  readonly error?: string;
  /** The whole of the latest error, as `<name>: <message>`. `*` stands for any run of characters. */
  readonly cause?: string;
  /** A cause as the admin API's `causes` lists it. It is no pattern, and takes only the messages of that cause. */
  readonly exactCause?: string;
  /** Created (or received) at this time or later. */
  readonly from?: Date;
  /** Created (or received) before this time. */
  readonly until?: Date;
}

/** A filter, and one page of what it selects, oldest first. */
export interface MessageQuery extends MessageFilter {
  /** Default 100; at most 1000. */
  readonly limit?: number;
  /** The `cursor` of the last message on the page before. */
  readonly after?: string;
}

const name = text(MAX_NAME_BYTES);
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
] as const;

const filterFields = {
  id: optional(oneOrMore(name)),
  eventType: optional(name),
  key: optional(name),
  aggregateType: optional(name),
  aggregateId: optional((value, path) => (Number.isSafeInteger(value) ? String(value) : name(value, path))),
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

/** For changes, where a variable that happens to be undefined must not widen the filter to everything. */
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
