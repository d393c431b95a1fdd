import { isUint8Array } from 'node:util/types';
import { text } from '../config/readers.js';
import { InvalidInputError, PermanentError } from '../errors.js';
import { errorLine } from '../support/describe-error.js';
import { BYTES_CONTENT_TYPE, isJsonContentType, JSON_CONTENT_TYPE } from './content-type.js';
import { decodeJson } from './decode-json.js';
import { encodeJson, payloadTooLarge, type JsonLimits } from './json.js';

const RAW = Symbol.for('event-forge.raw-payload');
const STORED = Symbol.for('event-forge.stored-payload');
const NO_LIMITS: JsonLimits = { payloadBytes: Infinity, payloadDepth: 1000, bigInts: true };
const readContentType = text(255);

/** A payload as it is stored and sent. */
export interface EncodedPayload {
  /**
   * The content type. It is `application/json` unless the payload is bytes, or a codec or `rawPayload` gave another.
   */
  readonly contentType: string;
  /** The stored bytes. Do not change them. */
  readonly body: Uint8Array;
}

/**
 * Wraps a payload that is already encoded, so that it is stored byte for byte. Publishers and handlers get it decoded
 * by its codec or, without one, as parsed JSON or a Buffer.
 *
 * @example inbox.receiveMessage({ messageId, source, eventType, payload: rawPayload(request.rawBody) })
 */
export function rawPayload(body: Uint8Array, contentType: string = JSON_CONTENT_TYPE): EncodedPayload {
  return Object.defineProperty({ contentType, body }, RAW, { value: true });
}

export function isRawPayload(payload: unknown): payload is object {
  return typeof payload === 'object' && payload !== null && RAW in payload;
}

export function encodePayload(payload: unknown, path: string, limits: JsonLimits): EncodedPayload {
  const raw = isUint8Array(payload) ? rawPayload(payload, BYTES_CONTENT_TYPE) : payload;
  if (!isRawPayload(raw)) {
    return { contentType: JSON_CONTENT_TYPE, body: encodeJson(payload, path, limits) };
  }
  const { body, contentType } = raw as Partial<Record<keyof EncodedPayload, unknown>>;
  if (!isUint8Array(body)) throw new InvalidInputError(path, 'was made by rawPayload without bytes. Pass a Buffer.');
  if (body.length > limits.payloadBytes) throw payloadTooLarge(path, limits.payloadBytes);
  // A copy, because the caller may reuse its buffer before the write is sent.
  const encoded = { contentType: readContentType(contentType, `${path}.contentType`), body: Buffer.from(body) };
  try {
    if (isJsonContentType(encoded.contentType)) decodeJson(body);
  } catch (error) {
    throw new InvalidInputError(path, `has a JSON content type, but ${errorLine(error)}. Mend it or its content type.`);
  }
  return encoded;
}

export function decodePayload({ contentType, body }: EncodedPayload): unknown {
  if (!isJsonContentType(contentType)) return Buffer.from(body);
  try {
    return decodeJson(body);
  } catch (error) {
    throw new PermanentError(`The stored payload cannot be decoded: ${errorLine(error)}.`);
  }
}

/**
 * Attaches the stored bytes to a decoded message, for `encodedPayloadOf`. The property is not enumerable, so a copy of
 * the message with another payload does not keep the old bytes.
 */
export function attachStoredPayload(message: object, { contentType, body }: EncodedPayload): void {
  Object.defineProperty(message, STORED, { value: { contentType, body } });
}

/**
 * Returns the bytes and content type that a publisher should send. For a message from the outbox these are the stored
 * bytes, which are not encoded again.
 */
export function encodedPayloadOf(message: { readonly payload: unknown }): EncodedPayload {
  const stored = (message as { [STORED]?: EncodedPayload })[STORED];
  return stored ?? encodePayload(message.payload, 'payload', NO_LIMITS);
}
