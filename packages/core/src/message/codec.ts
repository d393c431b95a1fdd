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
  /** The message's event type, even if the codec was chosen by a pattern. */
  readonly eventType: string;
  /** The payload's schema version. It is undefined if neither the message nor the codec has one. */
  readonly schemaVersion: string | undefined;
  /** The path of the payload in the caller's input. Append to it to throw an `InvalidInputError` that names a field. */
  readonly path: string;
}

/**
 * Turns the payloads of an event type into bytes and back. Both methods must be synchronous, and throw for bad input.
 */
export interface Codec<Output = unknown, Input = Output> {
  /** The content type that is stored and sent with each payload, such as `application/cbor`. */
  readonly contentType: string;
  /**
   * The schema version that the codec writes. It then decodes no other version. Without one, it decodes all versions.
   */
  readonly schemaVersion?: string | number;
  /**
   * Whether a receiving inbox needs this codec. When true, which is the default, `; forge=codec` is added to the
   * content type, and an inbox without the codec keeps the message waiting. When false, nothing is added, and such an
   * inbox gives its handlers the bytes, or the parsed JSON.
   */
  readonly required?: boolean;
  /** Encodes a payload when its message is written. If it throws, nothing is stored. */
  encode(value: Input, context: CodecContext): Uint8Array;
  /** Decodes a copy of the stored bytes. If it throws for a stored message, that message becomes a dead letter. */
  decode(bytes: Buffer, context: CodecContext): Output;
}

/**
 * Codecs by event type or pattern. In a list, the first codec encodes new messages, unless a message has the
 * `schemaVersion` of another.
 */
export type EventCodecs = Readonly<Record<string, Codec<unknown, never> | readonly Codec<unknown, never>[]>>;

/**
 * Creates a codec for payloads that are bytes, with a content type of your choice. They arrive as a `Buffer`.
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

/** A codec whose fields have been checked. */
export interface CheckedCodec {
  readonly codec: Codec;
  /** The content type as it is stored and sent, including any `; forge=codec`. */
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

const readCodec: Reader<CheckedCodec> = (value, path) => {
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

export const readCodecs: Reader<Map<string, CheckedCodec[]>> = dictionary(text(Infinity), oneOrMore(readCodec));
