import { isPromise, isUint8Array } from 'node:util/types';
import type { Limits } from '../config/box-config.js';
import { show } from '../config/readers.js';
import { InvalidInputError, PermanentError } from '../errors.js';
import { errorLine } from '../support/describe-error.js';
import { matchesPattern } from '../support/pattern.js';
import type { CheckedCodec } from './codec.js';
import { asksForCodec, isJsonContentType, JSON_CONTENT_TYPE, mediaTypeOf } from './content-type.js';
import { payloadTooLarge } from './json.js';
import { decodePayload, encodePayload, isRawPayload } from './payload.js';
import type { MessageFields } from './records.js';

/** A payload's bytes, and the fields that decide how they are decoded. */
export type Content = Pick<MessageFields, 'eventType' | 'contentType' | 'schemaVersion' | 'body'>;
type TypeAndVersion = Pick<Content, 'eventType' | 'schemaVersion'>;

/** How long a message is deferred when this replica lacks its codec, so that another replica can take it. */
export const MISSING_CODEC_DELAY_MS = 5000;

function requireSynchronous<Result>(result: Result): Result {
  if (!isPromise(result)) return result;
  result.catch(() => undefined);
  throw new TypeError('it returned a promise, but a codec must be synchronous');
}

function codecForVersion(codecs: readonly CheckedCodec[], version: string | null): CheckedCodec | undefined {
  const exact = codecs.find(({ schemaVersion }) => schemaVersion === version);
  return exact ?? codecs.find(({ schemaVersion }) => schemaVersion === null || version === null);
}

/**
 * Turns an `InvalidInputError` into a `PermanentError`, because a retry cannot make a stored payload valid. The error
 * keeps its code, which tells the log to leave out its text (see `withoutPayload`).
 */
export const asPermanent = ({ message, name, code }: InvalidInputError): PermanentError =>
  Object.assign(new PermanentError(message), { name, code });

export function rethrowAsPermanent(error: unknown): never {
  throw error instanceof InvalidInputError ? asPermanent(error) : error;
}

/** Encodes and decodes the payloads of one box. A payload that has no codec is treated as JSON or as bytes. */
export class Codecs {
  readonly isEmpty: boolean;
  private readonly patterns: readonly (readonly [string, readonly CheckedCodec[]])[];

  constructor(
    private readonly byType: ReadonlyMap<string, readonly CheckedCodec[]>,
    private readonly limits: Limits,
  ) {
    this.isEmpty = byType.size === 0;
    this.patterns = [...byType].filter(([pattern]) => pattern.includes('*'));
  }

  encode(payload: unknown, { eventType, schemaVersion }: TypeAndVersion, path: string): Content {
    const codecs = isRawPayload(payload) ? [] : this.codecsFor(eventType);
    const [first] = codecs;
    if (!first) return { eventType, schemaVersion, ...encodePayload(payload, path, this.limits) };
    const chosen = schemaVersion === null ? first : codecForVersion(codecs, schemaVersion);
    if (!chosen) {
      const versions = codecs.map((codec) => codec.schemaVersion).join(', ');
      throw new InvalidInputError(path, `has no codec for schemaVersion ${show(schemaVersion)}. Use ${versions}.`);
    }
    const typeAndVersion = { eventType, schemaVersion: schemaVersion ?? chosen.schemaVersion };
    return {
      ...typeAndVersion,
      contentType: chosen.contentType,
      body: this.encodeWith(chosen, payload, typeAndVersion, path),
    };
  }

  /**
   * Decodes a stored payload. One that is not JSON and has no codec is returned as a `Buffer`. Throws `PermanentError`
   * if the bytes cannot be decoded.
   */
  decode(content: Content): unknown {
    if (this.isEmpty) return decodePayload(content);
    try {
      return this.decodeInput(content, 'payload');
    } catch (error) {
      return rethrowAsPermanent(error);
    }
  }

  /** Like `decode`, for a payload that is being written. A codec's failure throws `InvalidInputError`. */
  decodeInput(content: Content, path: string): unknown {
    const chosen = this.decoderFor(content);
    if (!chosen) return decodePayload(content);
    const context = { eventType: content.eventType, schemaVersion: content.schemaVersion ?? undefined, path };
    try {
      // The codec gets a copy, because its result may share memory with the bytes, which may still be published.
      return requireSynchronous(chosen.codec.decode(Buffer.from(content.body), context));
    } catch (cause) {
      throw new InvalidInputError(path, `cannot be decoded as ${chosen.mediaType}: ${errorLine(cause)}`, { cause });
    }
  }

  /** Whether the payload is meant to be decoded by a codec that this box does not have. */
  isCodecMissing(content: Content): boolean {
    const { contentType, eventType } = content;
    if (contentType === JSON_CONTENT_TYPE || this.decoderFor(content)) return false;
    return asksForCodec(contentType) || (!isJsonContentType(contentType) && this.codecsFor(eventType).length > 0);
  }

  hasCodecFor(eventType: string): boolean {
    return this.codecsFor(eventType).length > 0;
  }

  private codecsFor(eventType: string): readonly CheckedCodec[] {
    const exact = this.byType.get(eventType) ?? [];
    if (this.patterns.length === 0) return exact;
    return exact.concat(
      ...this.patterns.map(([pattern, codecs]) => (matchesPattern(pattern, eventType) ? codecs : [])),
    );
  }

  private decoderFor({ eventType, contentType, schemaVersion }: Content): CheckedCodec | undefined {
    const codecs = this.codecsFor(eventType);
    if (codecs.length === 0) return undefined;
    const wanted = mediaTypeOf(contentType);
    const matching = codecs.filter(({ mediaType }) => mediaType === wanted);
    return codecForVersion(matching, schemaVersion);
  }

  private encodeWith(
    { codec, mediaType }: CheckedCodec,
    payload: unknown,
    typeAndVersion: TypeAndVersion,
    path: string,
  ): Buffer {
    const context = {
      eventType: typeAndVersion.eventType,
      schemaVersion: typeAndVersion.schemaVersion ?? undefined,
      path,
    };
    try {
      const bytes: unknown = requireSynchronous(codec.encode(payload, context));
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
