import type { Limits } from '../../config/box-config.js';
import { isRecord } from '../../config/readers.js';
import { PermanentError } from '../../errors.js';
import { encodeJson } from '../../message/json.js';
import { rawPayload, type EncodedPayload } from '../../message/payload.js';

/**
 * Encodes a call's arguments as `{ "args": [...] }`. JSON has no `undefined`, and passing `null` instead would not
 * trigger a parameter's default value. So `omitted` lists the indexes of the arguments that were undefined.
 */
export function encodeArguments(args: readonly unknown[], limits: Limits): EncodedPayload {
  const omitted = args.flatMap((value, index) => (value === undefined ? [index] : []));
  const call = { args: args.map((value) => value ?? null), omitted: omitted.length > 0 ? omitted : undefined };
  return rawPayload(encodeJson(call, '', limits));
}

/** Decodes a call's arguments. It checks the payload's shape, because a stored row can hold anything. */
export function decodeArguments(payload: unknown): unknown[] {
  const { args, omitted = [] } = isRecord(payload) ? payload : {};
  if (!Array.isArray(args) || !Array.isArray(omitted)) {
    throw new PermanentError('The payload is not that of a deferred call: it must be { "args": [...] }.');
  }
  const omittedIndexes = new Set<unknown>(omitted);
  return args.map((value: unknown, index) => (omittedIndexes.has(index) ? undefined : value));
}
