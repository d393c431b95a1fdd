import type { Limits } from '../../config/box-config.js';
import { isRecord } from '../../config/readers.js';
import { PermanentError } from '../../errors.js';
import { encodeJson } from '../../message/json.js';
import { rawPayload, type EncodedPayload } from '../../message/payload.js';

/**
 * Stores arguments as `{ "args": [...] }`. JSON has no `undefined`, and `null` would not bring a parameter's default
 * into play, so `omitted` lists the places that held one.
 */
export function encodeArguments(args: readonly unknown[], limits: Limits): EncodedPayload {
  const omitted = args.flatMap((value, index) => (value === undefined ? [index] : []));
  const call = { args: args.map((value) => value ?? null), omitted: omitted.length > 0 ? omitted : undefined };
  return rawPayload(encodeJson(call, '', limits));
}

/** The payload is whatever a row holds. */
export function decodeArguments(payload: unknown): unknown[] {
  const { args, omitted = [] } = isRecord(payload) ? payload : {};
  if (!Array.isArray(args) || !Array.isArray(omitted)) {
    throw new PermanentError('The payload is not that of a deferred call: it must be { "args": [...] }.');
  }
  const places = new Set<unknown>(omitted);
  return args.map((value: unknown, index) => (places.has(index) ? undefined : value));
}
