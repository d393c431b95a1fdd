import { decodeJson } from '../../../../core/src/message/decode-json.js';
import type { InboxMessageInput } from '../../../../core/src/message/messages.js';
import { BYTES_CONTENT_TYPE, rawPayload } from '../../../../core/src/message/payload.js';
import { isRecord } from '../../../../core/src/config/readers.js';
import { METADATA_ATTRIBUTE } from '../../../../kit/src/transport/cloud-event.js';
import { readStructuredEvent } from '../../../../kit/src/transport/read-cloud-event.js';
import { readName, readOptionalName } from '../../../../kit/src/transport/unreadable.js';
import { webhookIdOf } from '../signature.js';
import type { SourceSettings } from './receiver.options.js';

function parse(bytes: Buffer): unknown {
  try {
    return decodeJson(bytes);
  } catch {
    return bytes;
  }
}

/**
 * Makes a message of what was signed, and of nothing else: even the content type is not, so the body itself says
 * what it is. `source` is the name under which the secret is known, so that no sender can speak for another.
 */
export function readWebhook(source: string, settings: SourceSettings, id: string, bytes: Buffer): InboxMessageInput {
  const body = parse(bytes);
  const fields = body !== bytes && isRecord(body) ? body : {};
  if (fields.specversion !== undefined) {
    const event = readStructuredEvent(fields);
    const isOurs = METADATA_ATTRIBUTE in fields;
    if (isOurs && !/\p{Cs}/u.test(event.messageId) && webhookIdOf(event.messageId) === id) return { ...event, source };
    const metadata = { ...event.metadata, id: event.messageId, source: event.source };
    return { ...event, source, messageId: id, metadata };
  }
  const eventType = settings.eventType ? settings.eventType(body) : fields.type;
  return {
    messageId: id,
    source,
    eventType: readName(eventType, "The webhook's type (see the source's eventType option)"),
    key: readOptionalName(settings.key?.(body), "The webhook's key") ?? null,
    payload: rawPayload(bytes, body === bytes ? BYTES_CONTENT_TYPE : undefined),
  };
}
