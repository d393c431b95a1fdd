import { isDate, isMap, isUint8Array } from 'node:util/types';
import { childPath, implementing, isRecord, optional, readOptions, section, type Reader } from '../config/readers.js';
import { ConfigurationError, InvalidInputError } from '../errors.js';
import type { Codec } from './codec.js';
import { PROTOBUF_CONTENT_TYPE } from './content-type.js';

/** A message type as protobufjs and ts-proto generate it. */
export interface ProtobufType<Output, Input = Output> {
  /** Returns a writer, whose `finish()` returns the bytes. */
  encode(message: Input): { finish(): Uint8Array };
  /** Decodes a message. It is also called on each write, to check that encoding lost no field. */
  decode(bytes: Uint8Array): Output;
  /** Returns a description of what is wrong with a message, or null. Only protobufjs has this method. */
  verify?(message: never): string | null;
}

/** The options of `protobufCodec` and `bufCodec`. */
export interface ProtobufOptions {
  /** The content type that is stored and sent with each payload. Default `application/protobuf`. */
  readonly contentType?: string;
  /**
   * The schema version that the codec writes. It then decodes no other version. Without one, it decodes all versions.
   */
  readonly schemaVersion?: string | number;
}

// The box checks these two values, as it does for any codec.
const passOn: Reader<never> = (value) => value as never;
const readProtobufOptions = section({ contentType: optional(passOn, PROTOBUF_CONTENT_TYPE), schemaVersion: passOn });
const isCallable = (owner: unknown, name: string): boolean => typeof Reflect.get(Object(owner), name) === 'function';

/** Whether the value is a 64-bit integer of the `long` package. */
const isLong = (value: unknown): value is { low: number; high: number; toString(): string } =>
  isRecord(value) && typeof value.low === 'number' && typeof value.high === 'number' && 'toNumber' in value;

function sameScalar(given: unknown, decoded: unknown): boolean {
  if (given === decoded || Object.is(given, decoded)) return true;
  if (typeof given === 'number' && Math.fround(given) === decoded) return true;
  // A protobuf library accepts a 64-bit integer in several forms, but always decodes it to the same one.
  const is64Bit = [given, decoded].some((value) => typeof value === 'bigint' || isLong(value));
  return is64Bit && String(given) === String(decoded);
}

/**
 * Returns the path of the first value that encoding and decoding has changed or dropped. Added values, such as the
 * defaults of fields that were left out, do not count as changes.
 */
function firstChange(given: unknown, decoded: unknown, path: string): string | undefined {
  if (given === undefined || given === null) return undefined;
  if (typeof given !== 'object' || isLong(given)) {
    return sameScalar(given, decoded) ? undefined : path;
  }
  if (isUint8Array(given)) return isUint8Array(decoded) && Buffer.compare(given, decoded) === 0 ? undefined : path;
  if (isDate(given)) return isDate(decoded) && given.getTime() === decoded.getTime() ? undefined : path;
  if (typeof decoded !== 'object' || decoded === null) return path;
  const isList = Array.isArray(given);
  const entries: Iterable<[unknown, unknown]> = isMap(given) ? given : Object.entries(given);
  for (const [key, value] of entries) {
    const name = String(key);
    // Skip the properties that the libraries keep for themselves, such as $typeName and unknown fields.
    if (/^(\$typeName|\$type|\$unknowns?|_unknownFields)$/.test(name)) continue;
    const counterpart: unknown = isMap(decoded) ? decoded.get(key) : Reflect.get(decoded, name);
    const change = firstChange(value, counterpart, isList ? `${path}[${name}]` : childPath(path, name));
    if (change !== undefined) return change;
  }
  return undefined;
}

/**
 * Creates a codec that decodes each payload again and compares it with the original. Generated encoders silently let
 * integers overflow and drop unknown fields.
 */
function roundTripCodec<Output, Input>(
  encode: (value: Input, path: string) => Uint8Array,
  decode: (bytes: Uint8Array) => Output,
  options: unknown,
): Codec<Output, Input> {
  return {
    ...readOptions(readProtobufOptions, options, "the codec's options"),
    decode: (bytes) => decode(bytes),
    encode(value, { path }): Uint8Array {
      if (Object.prototype.toString.call(value) !== '[object Object]') {
        throw new InvalidInputError(path, 'is not a protobuf message. Pass one, or its bytes through rawPayload.');
      }
      const bytes = encode(value, path);
      const changed = firstChange(value, decode(bytes), path);
      if (changed === undefined) return bytes;
      throw new InvalidInputError(
        changed,
        "would not arrive as it is: the protobuf type has no such field, or the value does not fit the field's type.",
      );
    },
  };
}

/**
 * A codec for a type made by protobufjs or ts-proto.
 *
 * @example codecs: { 'order.placed': protobufCodec(OrderPlaced, { schemaVersion: 2 }) }
 */
export function protobufCodec<Output, Input = Output>(
  type: ProtobufType<Output, Input>,
  options?: ProtobufOptions,
): Codec<Output, Input> {
  if (!isCallable(type, 'encode') || !isCallable(type, 'decode')) {
    throw new ConfigurationError(
      'Event Forge: protobufCodec needs a type with encode and decode. For @bufbuild/protobuf, use bufCodec.',
    );
  }
  const encode = (value: Input, path: string): Uint8Array => {
    const problem = type.verify?.(value as never);
    if (typeof problem !== 'string') return type.encode(value).finish();
    const [, field, expected = problem] = /^([\w$.]+): (.*)$/s.exec(problem) ?? [];
    throw new InvalidInputError(field ? `${path}.${field}` : path, `does not fit the protobuf type: ${expected}.`);
  };
  return roundTripCodec(encode, (bytes) => type.decode(bytes), options);
}

/**
 * A codec for a schema made by `@bufbuild/protobuf` 2, whose two functions you pass in.
 *
 * @example codecs: { 'order.placed': bufCodec(OrderPlacedSchema, { toBinary, fromBinary }) }
 */
export function bufCodec<Schema, Message>(
  schema: Schema,
  library: {
    readonly toBinary: (schema: NoInfer<Schema>, message: never) => Uint8Array;
    readonly fromBinary: (schema: NoInfer<Schema>, bytes: Uint8Array) => Message;
  },
  options?: ProtobufOptions,
): Codec<Message> {
  const read = implementing<typeof library>('{ toBinary, fromBinary } of @bufbuild/protobuf', 'toBinary', 'fromBinary');
  const { toBinary, fromBinary } = readOptions(read, library, "bufCodec's second argument");
  return roundTripCodec(
    (value: Message) => toBinary(schema, value as never),
    (bytes) => fromBinary(schema, bytes),
    options,
  );
}
