// Readers for each route's query parameters. Unknown names are refused, so a typo cannot make a change select more.
import { InvalidInputError, type MessageFilter } from '../../../core/src/index.js';
import {
  boolean,
  list,
  MAX_NAME_BYTES,
  object,
  optional,
  refuse,
  text,
  type Reader,
} from '../../../core/src/internal.js';

export type Query = Readonly<Record<string, string>>;

const name = text(MAX_NAME_BYTES);
const maybe = optional(name);

const jsonNames: Reader<readonly string[]> = (value, path) => {
  let parsed: unknown;
  try {
    parsed = JSON.parse(String(value));
  } catch {
    return refuse(path, value, 'a JSON array');
  }
  return list(name)(parsed, path);
};

export const readBox = object({ box: name });
export const readPage = object({ box: name, cause: maybe, after: maybe });
export const readSearch = object({ text: name, box: maybe, after: maybe });
export const readMessage = object({ box: name, id: name, destination: name, cursor: maybe });
export const readStory = object({ id: name });
export const readReplayed = object({ box: name, ids: jsonNames });
export const readPause = object({ box: name, destination: maybe });

const readTargetFields = object({ box: name, id: maybe, destination: maybe, cause: maybe, all: optional(boolean) });

/** Reads which dead letters a replay or resolve, or the count before it, applies to. */
export function readTarget(query: Query): { box: string; filter: MessageFilter } {
  const { box, all, ...fields } = readTargetFields(query, '');
  if (!all && !fields.id && !fields.cause)
    throw new InvalidInputError('id', 'is missing. Give it, a cause or all=true.');
  return { box, filter: Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) };
}
