import { v7 as uuidV7 } from 'uuid';
import { anyValue, oneOrMore, optional, type Reader } from '../config/readers.js';
import type { ContextCapture } from '../context/capture.js';
import { InvalidInputError } from '../errors.js';
import type { Codecs } from '../message/codecs.js';
import { inputReader, nameReader, newMessage } from '../message/input.js';
import type { OutboxMessageInput } from '../message/messages.js';
import type { NewMessage } from '../message/records.js';
import type { Tenants } from '../writing/tenants.js';
import { readDestinationName } from './destinations.js';
import { readOnDuplicate, type OutboxSetup } from './options.js';
import type { Router } from './routing.js';

export interface OutboxWrite {
  readonly message: NewMessage;
  readonly onDuplicate: 'throw' | 'ignore';
}

/** The error for a write that mixes both `onDuplicate` values. A store applies one of them to the whole write. */
export function mixedOnDuplicateError(): InvalidInputError {
  return new InvalidInputError('messages', "mix onDuplicate 'throw' and 'ignore'. Write them in two calls.");
}

/** Returns the reader that checks, routes and encodes the input of `createMessage`. */
export function outboxInputReader(
  config: OutboxSetup['config'],
  router: Pick<Router, 'route'>,
  tenants: Tenants,
  capture: ContextCapture | undefined,
  codecs?: Codecs,
): Reader<OutboxWrite> {
  const { limits, idempotencyKey: keySource } = config;
  const optionalName = optional(nameReader(limits));
  const read = inputReader(
    {
      id: optionalName,
      idempotencyKey: optionalName,
      onDuplicate: optional(readOnDuplicate, config.onDuplicate),
      destination: optional(oneOrMore(readDestinationName)),
      // Ignored, so that a handler which passes on the rest of its message's fields is not refused because of this one.
      writtenAt: anyValue,
    },
    limits,
    codecs,
  );

  return (input, path) => {
    const values = read(input, path);
    const { destination, onDuplicate, id = uuidV7() } = values;
    const destinations = router.route(values.eventType, destination, path);
    let repeatKey = values.idempotencyKey;
    if (typeof keySource === 'function') {
      repeatKey ??= optionalName(keySource(input as OutboxMessageInput), 'the result of config.idempotencyKey');
    } else if (keySource === 'generated') {
      // Only an id from the caller is reserved. A newly generated one cannot be a duplicate.
      repeatKey ??= values.id;
    }
    const own = {
      id,
      source: null,
      messageId: null,
      idempotencyKey: repeatKey ?? (keySource === 'generated' ? id : null),
      repeatKey: repeatKey ?? null,
      destinations,
      createdAt: null,
    };
    const message = newMessage(values, own, path, limits);
    return { message: tenants.assign(capture?.addTo(message, path) ?? message, input, path), onDuplicate };
  };
}
