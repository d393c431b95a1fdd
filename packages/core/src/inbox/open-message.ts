import type { BoxSetup } from '../box/options.js';
import { RetryAfterError } from '../errors.js';
import { MISSING_CODEC_DELAY_MS, rethrowAsPermanent, type Codecs } from '../message/codecs.js';
import type { InboxMessage } from '../message/messages.js';
import { attachStoredPayload } from '../message/payload.js';
import type { StoredMessage } from '../message/records.js';
import { checkSchema } from '../message/schemas.js';
import type { Versions } from '../message/upcasters.js';
import { inboxView } from '../message/views.js';
import type { Reporter } from '../telemetry/reporter.js';

/** Defers a message that this replica cannot read, and that a later release of the app may. */
function deferIfUnreadable(
  stored: StoredMessage,
  codecs: Codecs,
  versions: Versions | undefined,
  reporter: Reporter,
): void {
  const { eventType, contentType, schemaVersion } = stored;
  if (codecs.isCodecMissing(stored)) {
    const codec = schemaVersion === null ? contentType : `${contentType}, schema version ${schemaVersion}`;
    reporter.emit({ type: 'unhandled', eventType, codec });
    throw new RetryAfterError(MISSING_CODEC_DELAY_MS, 'This replica has no codec for it.');
  }
  if (schemaVersion !== null && versions?.mayBeNewer(schemaVersion)) {
    reporter.emit({ type: 'unhandled', eventType, schemaVersion });
    throw new RetryAfterError(MISSING_CODEC_DELAY_MS, "This replica's upcasters do not know its schema version.");
  }
}

function currentView(stored: StoredMessage, payload: unknown, versions: Versions | undefined): InboxMessage {
  if (!versions) return inboxView(stored, payload);
  const upcast = versions.upcast(payload, stored.schemaVersion, 'payload');
  return inboxView(
    versions.upcasts(stored.schemaVersion) ? { ...stored, schemaVersion: versions.current } : stored,
    upcast,
  );
}

/**
 * Turns a stored message into what a handler or `claim` gets: decodes its payload, upcasts it, and checks it against
 * its schema. It returns a promise only for an asynchronous schema.
 */
export function openInboxMessage(
  stored: StoredMessage,
  { schemas, upcasters }: Pick<BoxSetup, 'schemas' | 'upcasters'>,
  codecs: Codecs,
  reporter: Reporter,
): InboxMessage | Promise<InboxMessage> {
  const versions = upcasters.get(stored.eventType);
  deferIfUnreadable(stored, codecs, versions, reporter);
  const payload = codecs.decode(stored);
  const schema = schemas.get(stored.eventType);
  try {
    const message = currentView(stored, payload, versions);
    attachStoredPayload(message, stored);
    const pendingCheck = schema && checkSchema(schema, message.payload, 'payload');
    return pendingCheck?.then(() => message, rethrowAsPermanent) ?? message;
  } catch (error) {
    return rethrowAsPermanent(error);
  }
}
