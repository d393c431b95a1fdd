import { show } from '../config/readers.js';
import { InvalidInputError } from '../errors.js';
import type { Codecs, Content } from './codecs.js';
import { JSON_CONTENT_TYPE } from './content-type.js';
import { fieldPath } from './input.js';
import { checkSchema, type StandardSchema } from './schemas.js';
import type { Versions } from './upcasters.js';

/** The pending result of an asynchronous schema. It is undefined if the check was synchronous and has passed. */
export type PendingCheck = Promise<undefined> | undefined;

/** Checks one message's payload. `index` is the message's position in its list, if it was written as part of one. */
export type PayloadCheck = (message: Content, index?: number) => PendingCheck;

/**
 * Refuses a version that the app's own inbox could not read. It also refuses a missing version if that stands for an
 * old shape, because a writer that merely forgot it would have its new payloads upcast.
 */
function checkVersion(versions: Versions, version: string | null, path: string): void {
  const fix = `Give the version of the payload's shape. The current one is ${show(versions.current)}.`;
  if (version === null && versions.upcasts(null)) {
    throw new InvalidInputError(path, `is missing, so an upcaster would take the payload for an old one. ${fix}`);
  }
  if (!versions.knows(version)) {
    throw new InvalidInputError(path, `is ${show(version)}, which the event's upcasters do not know. ${fix}`);
  }
}

/**
 * Returns a check that decodes and upcasts a payload, as receivers will, and validates the result. It also decodes
 * payloads that have a codec but no schema, because bytes from `rawPayload` may not be valid for that codec.
 */
export function payloadCheck(
  { schemas, upcasters }: { schemas: ReadonlyMap<string, StandardSchema>; upcasters: ReadonlyMap<string, Versions> },
  codecs: Codecs,
): PayloadCheck {
  return (message, index) => {
    const schema = schemas.get(message.eventType);
    const versions = upcasters.get(message.eventType);
    if (!schema && !versions && (codecs.isEmpty || message.contentType === JSON_CONTENT_TYPE)) return undefined;
    const parent = index === undefined ? '' : `messages[${index}]`;
    const path = fieldPath(parent, 'payload');
    if (versions) checkVersion(versions, message.schemaVersion, fieldPath(parent, 'schemaVersion'));
    const decoded = codecs.decodeInput(message, path);
    const payload = versions ? versions.upcast(decoded, message.schemaVersion, path) : decoded;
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
