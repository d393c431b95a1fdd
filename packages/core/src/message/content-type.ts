export const JSON_CONTENT_TYPE = 'application/json';
export const BYTES_CONTENT_TYPE = 'application/octet-stream';
export const PROTOBUF_CONTENT_TYPE = 'application/protobuf';

const CODEC_MARK = '; forge=codec';
const ASKS_FOR_CODEC = /^\s*application\/protobuf\s*(;|$)|;\s*forge=codec\s*(;|$)/i;
const OLDER_PROTOBUF_TYPES = /^application\/(x-|vnd\.google\.)protobuf$/;

export function isJsonContentType(contentType: string): boolean {
  return contentType === JSON_CONTENT_TYPE || /^(application|text)\/([^;\s]+\+)?json\s*(;|$)/i.test(contentType);
}

/** The content type in lower case and without parameters, with one name for protobuf. Codecs are matched by this. */
export function mediaTypeOf(contentType: string): string {
  const type = (contentType.split(';', 1)[0] ?? '').trim().toLowerCase();
  return OLDER_PROTOBUF_TYPES.test(type) ? PROTOBUF_CONTENT_TYPE : type;
}

/** Whether the content type says that the payload needs a codec, because handlers expect a decoded value. */
export function asksForCodec(contentType: string): boolean {
  return ASKS_FOR_CODEC.test(contentType);
}

/**
 * Adds the parameter that says that a codec is needed. It goes in the content type because no other field reaches the
 * receiver through every transport.
 */
export function markedForCodec(contentType: string): string {
  return asksForCodec(contentType) ? contentType : contentType + CODEC_MARK;
}
