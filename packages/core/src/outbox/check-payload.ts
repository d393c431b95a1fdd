import type { Codecs } from '../message/codecs.js';
import { JSON_CONTENT_TYPE } from '../message/content-type.js';
import { fieldPath } from '../message/input.js';
import type { NewMessage } from '../message/records.js';
import { checkSchema, type StandardSchema } from '../message/schemas.js';

/** The pending result of an asynchronous schema. It is undefined if the check was synchronous and has passed. */
export type PendingCheck = Promise<undefined> | undefined;

/** Checks one message's payload. `index` is the message's position in its list, if it was written as part of one. */
export type PayloadCheck = (message: NewMessage, index?: number) => PendingCheck;

/**
 * Returns a check that decodes a payload again, as receivers will, and validates the result. It also decodes payloads
 * that have a codec but no schema, because bytes from `rawPayload` may not be valid for that codec.
 */
export function payloadCheck(schemas: ReadonlyMap<string, StandardSchema>, codecs: Codecs): PayloadCheck {
  return (message, index) => {
    const schema = schemas.get(message.eventType);
    if (!schema && (codecs.isEmpty || message.contentType === JSON_CONTENT_TYPE)) return undefined;
    const path = fieldPath(index === undefined ? '' : `messages[${index}]`, 'payload');
    const payload = codecs.decodeInput(message, path);
    return schema && checkSchema(schema, payload, path);
  };
}

/**
 * Checks every item, and combines the pending results into one that rejects with the first failure in list order. It is
 * safe not to await it.
 */
export function checkAll<Item>(
  items: readonly Item[],
  check: (item: Item, index: number) => PendingCheck,
): PendingCheck {
  let all: PendingCheck;
  for (const [index, item] of items.entries()) {
    const pendingCheck = check(item, index);
    if (!pendingCheck) continue;
    pendingCheck.catch(() => undefined);
    all = all?.then(() => pendingCheck) ?? pendingCheck;
    all.catch(() => undefined);
  }
  return all;
}
