import { v7 as uuidV7 } from 'uuid';
import type { Limits } from '../config/box-config.js';
import { DEFAULT_NAME } from '../config/names.js';
import { date, optional, type Reader } from '../config/readers.js';
import type { BoxContext } from '../engine/context.js';
import type { Codecs } from '../message/codecs.js';
import { inputReader, nameReader, newMessage } from '../message/input.js';
import type { InboxMessageInput } from '../message/messages.js';
import type { NewMessage } from '../message/records.js';
import { withoutUnkeptExpiry } from '../writing/expiry.js';
import { isReceived, Tenants } from '../writing/tenants.js';
import type { InboxSetup } from './options.js';

/** Returns the reader that checks and encodes what the caller has given. */
export function inboxInputReader(limits: Limits, codecs: Codecs): Reader<NewMessage> {
  const name = nameReader(limits);
  const time = optional(date, null);
  const read = inputReader({ messageId: name, source: name, receivedAt: time, writtenAt: time }, limits, codecs);
  return (input, path) => {
    const values = read(input, path);
    const { source, messageId, receivedAt, writtenAt } = values;
    const own = {
      id: uuidV7(),
      source,
      messageId,
      idempotencyKey: null,
      // The length prefix gives ("a:b", "c") and ("a", "b:c") different keys.
      repeatKey: `${source.length}:${source}:${messageId}`,
      destinations: [DEFAULT_NAME],
      createdAt: receivedAt,
      writtenAt,
    };
    return newMessage(values, own, path, limits);
  };
}

/** Each turns an input into the message to store, with its context and its tenant. */
export interface InboxReaders {
  /** Reads an input that a transport made from a delivery. Where it can, it does without a field rather than refuse. */
  readonly delivery: Reader<NewMessage>;
  /** Reads the input of `receiveMessage`, which may be a delivery too. */
  readonly input: Reader<NewMessage>;
}

export function inboxReaders(context: BoxContext, codecs: Codecs, setup: InboxSetup): InboxReaders {
  const { capture } = context;
  const fields = inboxInputReader(setup.config.limits, codecs);
  const tenants = new Tenants(context, codecs, setup);
  const withContext = (input: unknown, isDelivery: boolean): Reader<NewMessage> =>
    capture
      ? (usable, path): NewMessage =>
          capture.addToReceived(fields(usable, path), input as InboxMessageInput, { path, isDelivery })
      : fields;
  const delivery: Reader<NewMessage> = (input, path) =>
    withoutUnkeptExpiry(context, tenants.readReceived(input, path, withContext(input, true)));
  return {
    delivery,
    input: (input, path) =>
      isReceived(input) ? delivery(input, path) : tenants.assign(withContext(input, false)(input, path), input, path),
  };
}
