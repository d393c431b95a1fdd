export const JSON_CONTENT_TYPE = 'application/json';
export const BYTES_CONTENT_TYPE = 'application/octet-stream';
export const PROTOBUF_CONTENT_TYPE = 'application/protobuf';

const CODEC_MARK = '; forge=codec';
const ASKS_FOR_CODEC = /^\s*application\/protobuf\s*(;|$)|;\s*forge=codec\s*(;|$)/i;
const OLDER_PROTOBUF_TYPES = /^application\/(x-|vnd\.google\.)protobuf$/;

export function isJsonContentType(contentType: string): boolean {
  return contentType === JSON_CONTENT_TYPE || /^(application|text)\/([^;\s]+\+)?json\s*(;|$)/i.test(contentType);
}

/** What two content types must share for one codec to read both. */
export function mediaTypeOf(contentType: string): string {
  const type = (contentType.split(';', 1)[0] ?? '').trim().toLowerCase();
  return OLDER_PROTOBUF_TYPES.test(type) ? PROTOBUF_CONTENT_TYPE : type;
}

/** Whether a handler would expect a decoded value, rather than these bytes. */
export function asksForCodec(contentType: string): boolean {
  return ASKS_FOR_CODEC.test(contentType);
}

/** The content type is all that reaches another process through every transport, so it carries the mark. */
export function markedForCodec(contentType: string): string {
  return asksForCodec(contentType) ? contentType : contentType + CODEC_MARK;
}
