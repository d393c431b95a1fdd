import { isUint8Array } from 'node:util/types';
import {
  boolean,
  dictionary,
  implementing,
  oneOrMore,
  optional,
  refuse,
  text,
  type Reader,
} from '../config/readers.js';
import { InvalidInputError } from '../errors.js';
import { BYTES_CONTENT_TYPE, markedForCodec, mediaTypeOf } from './content-type.js';

/** The message whose payload a codec is working on. */
export interface CodecContext {
  /** The real type, also where the codec was chosen by a pattern. */
  readonly eventType: string;
  /** Undefined if neither the message nor the codec has one. */
  readonly schemaVersion: string | undefined;
  /** Where the payload is in the caller's input. Build on it to throw an `InvalidInputError` that names a field. */
  readonly path: string;
}

/** Turns the payloads of an event type into bytes and back. Both methods are synchronous, and throw for bad input. */
export interface Codec<Output = unknown, Input = Output> {
  /** Stored and sent with each payload, such as `application/cbor`. */
  readonly contentType: string;
  /** It writes this version, and reads no other. Left out, it reads all. */
  readonly schemaVersion?: string | number;
  /**
   * By default `; forge=codec` is added to the content type, which makes an inbox without the codec keep the message
   * waiting. When false nothing is added, and such an inbox hands on the bytes, or the parsed JSON.
   */
  readonly required?: boolean;
  /** Called as the message is written. If it throws, nothing is stored. */
  encode(value: Input, context: CodecContext): Uint8Array;
  /** Gets a copy of the stored bytes. If it throws for a stored message, that becomes a dead letter. */
  decode(bytes: Buffer, context: CodecContext): Output;
}

/** Codecs by event type or pattern. Of a list, the first writes, unless a message names another's `schemaVersion`. */
export type EventCodecs = Readonly<Record<string, Codec<unknown, never> | readonly Codec<unknown, never>[]>>;

/**
 * Takes bytes and gives a `Buffer`, under a content type of your choice.
 *
 * @example codecs: { 'invoice.rendered': bytesCodec('application/pdf') }
 */
export function bytesCodec(contentType: string = BYTES_CONTENT_TYPE): Codec<Buffer, Uint8Array> {
  return {
    contentType,
    required: false,
    encode(value, { path }): Uint8Array {
      if (isUint8Array(value)) return value;
      throw new InvalidInputError(path, "is not bytes, which this event type's codec takes. Pass a Buffer.");
    },
    decode: (bytes) => bytes,
  };
}

/** A codec whose fields have been read. */
export interface KnownCodec {
  readonly codec: Codec;
  /** As it is stored and sent. */
  readonly contentType: string;
  readonly mediaType: string;
  readonly schemaVersion: string | null;
}

const readMethods = implementing<Codec>('a codec, such as protobufCodec(Type) makes', 'encode', 'decode');
const readVersion = optional(text(512), null);

const readContentType: Reader<string> = (value, path) =>
  typeof value === 'string' && value.length <= 200 && /^[\w.+-]+\/[\w.+-]+( *;[ -~]*)?$/.test(value)
    ? value
    : refuse(path, value, "a content type of up to 200 characters, such as 'application/cbor'");

const readCodec: Reader<KnownCodec> = (value, path) => {
  const codec = readMethods(value, path);
  const { schemaVersion: version } = codec;
  const contentType = readContentType(codec.contentType, `${path}.contentType`);
  const required = optional(boolean, true)(codec.required, `${path}.required`);
  return {
    codec,
    contentType: required ? markedForCodec(contentType) : contentType,
    mediaType: mediaTypeOf(contentType),
    schemaVersion: readVersion(Number.isSafeInteger(version) ? String(version) : version, `${path}.schemaVersion`),
  };
};

export const readCodecs: Reader<Map<string, KnownCodec[]>> = dictionary(text(Infinity), oneOrMore(readCodec));
