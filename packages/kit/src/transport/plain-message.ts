import { rawPayload, type InboxMessageInput, type Metadata, type PlainJsonReaders } from '../../../core/src/index.js';
import { callable, optional, section, type Picked, type Reader } from '../../../core/src/internal.js';
import { withChosenFields } from './tenant-and-priority.js';
import { readIdentifier, readJson, readOptionalIdentifier, UnreadableError } from './unreadable.js';

type Identifier = 'messageId' | 'eventType' | 'source' | 'key';

/** A delivery that is not a CloudEvent. */
export interface PlainMessage<Fields> {
  readonly bytes: Uint8Array;
  /** What the user's `plainJson` functions are given, besides the parsed `body`. */
  readonly fields: Fields;
  readonly metadata: Metadata;
  /** The values to use where the user has given no function. */
  readonly defaults: Readonly<Partial<Record<Identifier, Picked>>>;
}

/** Reads the option `plainJson`. */
export function plainJsonReaders<Delivery>(): Reader<PlainJsonReaders<Delivery>> {
  const readFunction = optional(callable<(delivery: Delivery) => Picked>());
  return section({
    messageId: readFunction,
    eventType: readFunction,
    source: readFunction,
    key: readFunction,
    tenant: readFunction,
    priority: readFunction,
  });
}

/**
 * Reads a message id, and refuses one with U+FFFD in it. Drivers replace invalid UTF-8 with that character, so two
 * different ids could become equal, and one message would be dropped as a duplicate.
 */
function readId(value: unknown, what: string): string {
  const id = readIdentifier(value, what);
  if (id.includes('\ufffd')) throw new UnreadableError(`${what} is not UTF-8 text.`);
  return id;
}

/** Reads a JSON message that is not a CloudEvent. Its whole body is the payload. */
export function readPlainMessage<Fields>(
  { bytes, fields, metadata, defaults }: PlainMessage<Fields>,
  readers: PlainJsonReaders<Fields & { readonly body: unknown }>,
): InboxMessageInput {
  const delivery = { ...fields, body: readJson(bytes, 'It is no CloudEvent, and its body') };
  const pick = <Value>(name: Identifier, read: (value: unknown, what: string) => Value): Value => {
    let value: Picked;
    try {
      value = readers[name] ? readers[name](delivery) : defaults[name];
    } catch (cause) {
      throw new UnreadableError(`The function plainJson.${name} threw.`, { cause });
    }
    return read(value, `It is no CloudEvent, and its ${name} (see the option plainJson.${name})`);
  };
  const message = {
    messageId: pick('messageId', readId),
    eventType: pick('eventType', readIdentifier),
    source: pick('source', readIdentifier),
    key: pick('key', readOptionalIdentifier) ?? null,
    metadata,
    payload: rawPayload(bytes),
  };
  return withChosenFields(message, readers, delivery, 'plainJson');
}
