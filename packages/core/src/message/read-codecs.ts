import { boolean, dictionary, implementing, oneOrMore, optional, refuse, text } from '../config/readers.js';
import type { Reader } from '../config/readers.js';
import type { Codec } from './codec.js';
import { markedForCodec, mediaTypeOf } from './content-type.js';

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
