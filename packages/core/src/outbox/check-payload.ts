import type { Codecs } from '../message/codecs.js';
import { JSON_CONTENT_TYPE } from '../message/content-type.js';
import { fieldPath } from '../message/input.js';
import type { NewMessage } from '../message/records.js';
import { checkSchema, type StandardSchema } from '../message/schemas.js';

/** The verdict to come of an asynchronous schema. A check that needs no waiting has passed, or thrown. */
export type Checking = Promise<undefined> | undefined;

/** `index` is the message's place in a list, if it came in one. */
export type PayloadCheck = (message: NewMessage, index?: number) => Checking;

/** Checks payloads as receivers will see them: decoded again. Bytes that were given ready may not decode at all. */
export function payloadCheck(schemas: ReadonlyMap<string, StandardSchema>, codecs: Codecs): PayloadCheck {
  return (message, index) => {
    const schema = schemas.get(message.eventType);
    if (!schema && (codecs.none || message.contentType === JSON_CONTENT_TYPE)) return undefined;
    const path = fieldPath(index === undefined ? '' : `messages[${index}]`, 'payload');
    const payload = codecs.decodeInput(message, path);
    return schema && checkSchema(schema, payload, path);
  };
}

/** One verdict for several: the first failure in the list's order. It may be left unawaited. */
export function allPassed<Item>(items: readonly Item[], check: (item: Item, index: number) => Checking): Checking {
  let all: Checking;
  for (const [index, item] of items.entries()) {
    const checking = check(item, index);
    if (!checking) continue;
    checking.catch(() => undefined);
    all = all?.then(() => checking) ?? checking;
    all.catch(() => undefined);
  }
  return all;
}
