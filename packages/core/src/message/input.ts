import { MAX_DELAY_MS, readMaxRetries, type Limits } from '../config/box-config.js';
import {
  date,
  dictionary,
  integer,
  nullable,
  number,
  object,
  optional,
  refuse,
  text,
  type Reader,
} from '../config/readers.js';
import { InvalidInputError } from '../errors.js';
import { orObjectId } from './bson.js';
import type { Codecs } from './codecs.js';
import { encodePayload, type EncodedPayload } from './payload.js';
import type { NewMessage } from './records.js';

/** The fields of a `MessageInput` after they have been checked and encoded. */
export interface InputValues {
  readonly eventType: string;
  readonly payload: EncodedPayload;
  readonly schemaVersion: string | null;
  readonly aggregateType: string | null;
  readonly aggregateId: string | null;
  readonly key: string | null | undefined;
  readonly metadata: string | null;
  readonly tenant: string | null;
  readonly priority: number;
  readonly collapseKey: string | null;
  readonly maxRetries: number | null;
  readonly scheduledAt: Date | null;
  readonly delayMs: number | null;
  readonly expiresAt: Date | null;
  readonly expiresInMs: number | null;
}

type OwnFields = Pick<
  NewMessage,
  'id' | 'source' | 'messageId' | 'idempotencyKey' | 'destinations' | 'createdAt' | 'writtenAt' | 'repeatKey'
>;

export const nameReader = (limits: Limits): Reader<string> =>
  orObjectId(text(limits.nameBytes, ', or raise config.limits.nameBytes'));

export const readPriority = integer(-32767, 32767);

export function metadataReader({ metadataBytes }: Limits): Reader<string | null> {
  const hint = ', or raise config.limits.metadataBytes';
  const piece = text(metadataBytes, hint);
  const read = dictionary(piece, (value, path) => {
    if (typeof value !== 'string') return refuse(path, typeof value, 'a string');
    return value === '' ? value : piece(value, path);
  });
  return (value, path) => {
    const headers = read(value, path);
    let bytes = 0;
    for (const [name, item] of headers) bytes += Buffer.byteLength(name) + Buffer.byteLength(item);
    if (bytes > metadataBytes)
      throw new InvalidInputError(path, `is larger than ${metadataBytes} bytes. Trim it${hint}.`);
    return headers.size === 0 ? null : JSON.stringify(Object.fromEntries(headers));
  };
}

export function inputFields(limits: Limits): { [Name in keyof InputValues]: Reader<InputValues[Name]> } {
  const name = nameReader(limits);
  const nameOrInteger: Reader<string> = (value, path) =>
    Number.isSafeInteger(value) ? String(value) : name(value, path);
  return {
    eventType: name,
    payload: (value, path) => encodePayload(value, path, limits),
    schemaVersion: optional(nameOrInteger, null),
    aggregateType: optional(name, null),
    aggregateId: optional(nameOrInteger, null),
    key: optional(nullable(name)),
    metadata: optional(metadataReader(limits), null),
    tenant: optional(name, null),
    priority: optional(readPriority, 0),
    collapseKey: optional(name, null),
    maxRetries: optional(readMaxRetries, null),
    scheduledAt: optional(date, null),
    delayMs: optional(number(0, MAX_DELAY_MS), null),
    expiresAt: optional(date, null),
    expiresInMs: optional(number(1, MAX_DELAY_MS), null),
  };
}

export const fieldPath = (path: string, field: string): string => (path === '' ? field : `${path}.${field}`);

/** Returns a reader for the fields that all messages have, and for the `own` fields of an outbox or an inbox. */
export function inputReader<Own extends object>(
  own: { [Name in keyof Own]: Reader<Own[Name]> },
  limits: Limits,
  codecs?: Codecs,
): Reader<InputValues & Own> {
  const fields: Record<string, Reader<unknown>> = { ...own, ...inputFields(limits) };
  if (!codecs || codecs.isEmpty) return object(fields, 'the message') as Reader<InputValues & Own>;
  // Which codec encodes the payload depends on the other fields.
  const read = object({ ...fields, payload: (value) => value }, 'the message') as Reader<InputValues & Own>;
  return (input, path) => {
    const values = read(input, path);
    const payload = codecs.encode(values.payload, values, fieldPath(path, 'payload'));
    return { ...values, payload, schemaVersion: payload.schemaVersion };
  };
}

function keyOf(values: InputValues, path: string, limits: Limits): string | null {
  const { key, aggregateType, aggregateId, scheduledAt, delayMs } = values;
  if (key !== undefined) return key;
  // A scheduled message gets no default key, so a reminder for next week does not block its aggregate's messages.
  if (aggregateId === null || scheduledAt !== null || (delayMs ?? 0) > 0) return null;
  const derived = aggregateType === null ? aggregateId : `${aggregateType}:${aggregateId}`;
  return nameReader(limits)(derived, `${fieldPath(path, 'key')} (made of aggregateType and aggregateId)`);
}

/** Refuses an expiry that the other fields contradict. One that has merely passed is no mistake of the caller's. */
function checkExpiry({ expiresAt, expiresInMs, scheduledAt, delayMs }: InputValues, path: string): void {
  const fail = (field: string, problem: string): never => {
    throw new InvalidInputError(fieldPath(path, field), problem);
  };
  if (expiresAt && scheduledAt && expiresAt <= scheduledAt)
    fail('expiresAt', 'must be later than scheduledAt, or the message could never be delivered.');
  if (expiresInMs === null) return;
  if (expiresAt) fail('expiresInMs', 'cannot be given with expiresAt. Leave one out.');
  if (scheduledAt) fail('expiresInMs', 'counts from the write, so it cannot be given with scheduledAt. Use expiresAt.');
  if (expiresInMs <= (delayMs ?? 0)) fail('expiresInMs', 'counts from the write, so it must be more than delayMs.');
}

export function newMessage(values: InputValues, own: OwnFields, path: string, limits: Limits): NewMessage {
  if (values.scheduledAt !== null && values.delayMs !== null) {
    throw new InvalidInputError(fieldPath(path, 'delayMs'), 'cannot be given with scheduledAt. Leave one out.');
  }
  if (values.expiresAt !== null || values.expiresInMs !== null) checkExpiry(values, path);
  return {
    id: own.id,
    eventType: values.eventType,
    key: keyOf(values, path, limits),
    aggregateType: values.aggregateType,
    aggregateId: values.aggregateId,
    source: own.source,
    messageId: own.messageId,
    idempotencyKey: own.idempotencyKey,
    collapseKey: values.collapseKey,
    tenant: values.tenant,
    priority: values.priority,
    maxRetries: values.maxRetries,
    metadata: values.metadata,
    contentType: values.payload.contentType,
    schemaVersion: values.schemaVersion,
    body: values.payload.body,
    destinations: own.destinations,
    scheduledAt: values.scheduledAt,
    delayMs: values.delayMs === 0 ? null : values.delayMs,
    expiresAt: values.expiresAt,
    expiresInMs: values.expiresInMs === null ? null : Math.ceil(values.expiresInMs),
    createdAt: own.createdAt,
    writtenAt: own.writtenAt ?? null,
    repeatKey: own.repeatKey,
  };
}
