import { isPromise, isUint8Array } from 'node:util/types';
import type { Limits } from '../config/box-config.js';
import { show } from '../config/readers.js';
import { InvalidInputError, PermanentError } from '../errors.js';
import { errorLine } from '../support/describe-error.js';
import { matchesPattern } from '../support/pattern.js';
import type { KnownCodec } from './codec.js';
import { asksForCodec, isJsonContentType, JSON_CONTENT_TYPE, mediaTypeOf } from './content-type.js';
import { payloadTooLarge } from './json.js';
import { decodePayload, encodePayload, isRawPayload } from './payload.js';
import type { MessageFields } from './records.js';

/** A payload's bytes, and the fields that decide how they are decoded. */
export type Content = Pick<MessageFields, 'eventType' | 'contentType' | 'schemaVersion' | 'body'>;
type Subject = Pick<Content, 'eventType' | 'schemaVersion'>;

/** How long a message is deferred when this replica lacks its codec, so that another replica can take it. */
export const CODEC_WAIT_MS = 5000;

function synchronous<Result>(result: Result): Result {
  if (!isPromise(result)) return result;
  result.catch(() => undefined);
  throw new TypeError('it returned a promise, but a codec must be synchronous');
}

function ofVersion(codecs: readonly KnownCodec[], version: string | null): KnownCodec | undefined {
  const exact = codecs.find(({ schemaVersion }) => schemaVersion === version);
  return exact ?? codecs.find(({ schemaVersion }) => schemaVersion === null || version === null);
}

/**
 * Rethrows an `InvalidInputError` as a `PermanentError`, because a retry cannot make a stored payload valid. The error
 * keeps its code, which tells the log to leave out its text (see `withoutPayload`).
 */
export function permanently(error: unknown): never {
  if (!(error instanceof InvalidInputError)) throw error;
  throw Object.assign(new PermanentError(error.message), { name: error.name, code: error.code });
}

/** Encodes and decodes the payloads of one box. A payload that has no codec is treated as JSON or as bytes. */
export class Codecs {
  readonly none: boolean;
  private readonly patterns: readonly (readonly [string, readonly KnownCodec[]])[];

  constructor(
    private readonly byType: ReadonlyMap<string, readonly KnownCodec[]>,
    private readonly limits: Limits,
  ) {
    this.none = byType.size === 0;
    this.patterns = [...byType].filter(([pattern]) => pattern.includes('*'));
  }

  encode(payload: unknown, { eventType, schemaVersion }: Subject, path: string): Content {
    const codecs = isRawPayload(payload) ? [] : this.of(eventType);
    const [first] = codecs;
    if (!first) return { eventType, schemaVersion, ...encodePayload(payload, path, this.limits) };
    const known = schemaVersion === null ? first : ofVersion(codecs, schemaVersion);
    if (!known) {
      const versions = codecs.map((codec) => codec.schemaVersion).join(', ');
      throw new InvalidInputError(path, `has no codec for schemaVersion ${show(schemaVersion)}. Use ${versions}.`);
    }
    const subject = { eventType, schemaVersion: schemaVersion ?? known.schemaVersion };
    return { ...subject, contentType: known.contentType, body: this.encodeWith(known, payload, subject, path) };
  }

  /**
   * Decodes a stored payload. One that is not JSON and has no codec is returned as a `Buffer`. Throws `PermanentError`
   * if the bytes cannot be decoded.
   */
  decode(content: Content): unknown {
    if (this.none) return decodePayload(content);
    try {
      return this.decodeInput(content, 'payload');
    } catch (error) {
      return permanently(error);
    }
  }

  /** Like `decode`, for a payload that is being written. A codec's failure throws `InvalidInputError`. */
  decodeInput(content: Content, path: string): unknown {
    const known = this.readerOf(content);
    if (!known) return decodePayload(content);
    const context = { eventType: content.eventType, schemaVersion: content.schemaVersion ?? undefined, path };
    try {
      // The codec gets a copy, because its result may share memory with the bytes, which may still be published.
      return synchronous(known.codec.decode(Buffer.from(content.body), context));
    } catch (cause) {
      throw new InvalidInputError(path, `cannot be decoded as ${known.mediaType}: ${errorLine(cause)}`, { cause });
    }
  }

  /** Whether the payload is meant to be decoded by a codec that this box does not have. */
  lacks(content: Content): boolean {
    const { contentType, eventType } = content;
    if (contentType === JSON_CONTENT_TYPE || this.readerOf(content)) return false;
    return asksForCodec(contentType) || (!isJsonContentType(contentType) && this.of(eventType).length > 0);
  }

  private of(eventType: string): readonly KnownCodec[] {
    const exact = this.byType.get(eventType) ?? [];
    if (this.patterns.length === 0) return exact;
    return exact.concat(
      ...this.patterns.map(([pattern, codecs]) => (matchesPattern(pattern, eventType) ? codecs : [])),
    );
  }

  private readerOf({ eventType, contentType, schemaVersion }: Content): KnownCodec | undefined {
    const codecs = this.of(eventType);
    if (codecs.length === 0) return undefined;
    const wanted = mediaTypeOf(contentType);
    const fitting = codecs.filter(({ mediaType }) => mediaType === wanted);
    return ofVersion(fitting, schemaVersion);
  }

  private encodeWith({ codec, mediaType }: KnownCodec, payload: unknown, subject: Subject, path: string): Buffer {
    const context = { eventType: subject.eventType, schemaVersion: subject.schemaVersion ?? undefined, path };
    try {
      const bytes: unknown = synchronous(codec.encode(payload, context));
      if (!isUint8Array(bytes)) throw new TypeError('its codec returned something other than bytes');
      if (bytes.length > this.limits.payloadBytes) throw payloadTooLarge(path, this.limits.payloadBytes);
      // A copy, because a codec may reuse its buffer before the write is sent.
      const body = Buffer.from(bytes);
      if (isJsonContentType(mediaType)) decodePayload({ contentType: JSON_CONTENT_TYPE, body });
      return body;
    } catch (cause) {
      if (cause instanceof InvalidInputError) throw cause;
      throw new InvalidInputError(path, `cannot be encoded as ${mediaType}: ${errorLine(cause)}`, { cause });
    }
  }
}
