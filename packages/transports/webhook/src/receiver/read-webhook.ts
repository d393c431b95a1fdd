import { rawPayload, type InboxMessageInput } from '../../../../core/src/index.js';
import {
  BYTES_CONTENT_TYPE,
  decodeJson,
  isRecord,
  markFromOutside,
  markReceived,
  METADATA_ATTRIBUTE,
  readIdentifier,
  readOptionalIdentifier,
  readParsedCloudEvent,
  withChosenFields,
} from '../../../../kit/src/internal.js';
import { webhookIdOf } from '../signature.js';
import type { SourceSettings } from './receiver.options.js';

/** Parses the body as JSON. If it is not JSON, the same Buffer is returned. */
function parse(bytes: Buffer): unknown {
  try {
    return decodeJson(bytes);
  } catch {
    return bytes;
  }
}

/**
 * Converts a verified webhook to a message. It uses only what was signed. The content type is not signed, so the format
 * is detected from the body. `source` is the name under which the secret is configured, so that one sender cannot pose
 * as another.
 */
export function readWebhook(source: string, settings: SourceSettings, id: string, bytes: Buffer): InboxMessageInput {
  const body = parse(bytes);
  const sent = readBody(source, settings, id, bytes, body);
  const allowed = settings.trustTenantAndPriority ? sent : withoutTenantAndPriority(sent, settings);
  return markFromOutside(withChosenFields(allowed, settings, body, `sources.${source}`));
}

/** A signature shows who sent a webhook, but not that this sender may speak for a tenant or go ahead of the others. */
function withoutTenantAndPriority(sent: InboxMessageInput, settings: SourceSettings): InboxMessageInput {
  const { tenant, priority, ...message } = sent;
  const isIgnored = (tenant !== undefined && !settings.tenant) || (Boolean(priority) && !settings.priority);
  if (!isIgnored || settings.trustTenantAndPriority === false) return message;
  return markReceived(message, [
    `The tenant and priority of webhooks from ${sent.source} are ignored. Set trustTenantAndPriority on that source: ` +
      'true keeps them, and false ends this warning.',
  ]);
}

function readBody(
  source: string,
  settings: SourceSettings,
  id: string,
  bytes: Buffer,
  body: unknown,
): InboxMessageInput {
  const fields = body !== bytes && isRecord(body) ? body : {};
  if (fields.specversion !== undefined) {
    const event = readParsedCloudEvent(fields);
    const isOurs = METADATA_ATTRIBUTE in fields;
    if (isOurs && !/\p{Cs}/u.test(event.messageId) && webhookIdOf(event.messageId) === id) return { ...event, source };
    const metadata = { ...event.metadata, id: event.messageId, source: event.source };
    return { ...event, source, messageId: id, metadata };
  }
  const eventType = settings.eventType ? settings.eventType(body) : fields.type;
  return {
    messageId: id,
    source,
    eventType: readIdentifier(eventType, "The webhook's type (see the source's eventType option)"),
    key: readOptionalIdentifier(settings.key?.(body), "The webhook's key") ?? null,
    payload: rawPayload(bytes, body === bytes ? BYTES_CONTENT_TYPE : undefined),
  };
}
