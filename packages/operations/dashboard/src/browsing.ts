// Readers for the routes of the Messages page: the messages behind a count, and changes to those that are waiting.
import { InvalidInputError, type MessageFilter } from '../../../core/src/index.js';
import {
  boolean,
  MAX_NAME_BYTES,
  object,
  oneOf,
  optional,
  refuse,
  text,
  type Reader,
} from '../../../core/src/internal.js';
import type { MessageGroup } from '../../admin/src/index.js';
import { GROUPS } from '../../admin/src/internal.js';
import type { Query } from './queries.js';

const name = text(MAX_NAME_BYTES);
const maybe = optional(name);

const time: Reader<Date> = (value, path) => {
  const date = new Date(name(value, path));
  return Number.isNaN(date.getTime()) ? refuse(path, value, 'a time such as 2026-01-31T09:00:00Z') : date;
};

const FILTER = { destination: maybe, eventType: maybe, tenant: maybe, from: optional(time), until: optional(time) };

const readListingFields = object({ box: name, group: oneOf(...GROUPS), after: maybe, ...FILTER });
const readTargetFields = object({
  box: name,
  id: maybe,
  state: optional(oneOf('pending', 'scheduled', 'retrying')),
  all: optional(boolean),
  ...FILTER,
});

export const readWaitingChange = oneOf('cancel', 'runNow');

export function readListing(query: Query): { box: string; group: MessageGroup; filter: MessageFilter } {
  const { box, group, ...filter } = readListingFields(query, '');
  return { box, group, filter };
}

/** Reads which waiting messages a change, or the count before it, applies to. */
export function readWaitingTarget(query: Query): { box: string; filter: MessageFilter } {
  const { box, all, ...fields } = readTargetFields(query, '');
  if (!all && !fields.id) throw new InvalidInputError('id', 'is missing. Give it, or all=true for all that match.');
  return { box, filter: Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) };
}
