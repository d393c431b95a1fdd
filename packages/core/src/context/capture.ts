import type { Limits } from '../config/box-config.js';
import { optional, type Reader } from '../config/readers.js';
import { InvalidInputError } from '../errors.js';
import { metadataOrNone } from '../message/correlation-id.js';
import { fieldPath, metadataReader } from '../message/input.js';
import type { InboxMessageInput, Metadata } from '../message/messages.js';
import type { NewMessage } from '../message/records.js';
import type { Reporter } from '../telemetry/reporter.js';
import type { ContextCarrier } from './carrier.js';
import { isCorrelation } from './correlation.js';
import { isFromOutside, TRUSTED_NAMES } from './trust.js';

export type TrustContext = (input: InboxMessageInput) => boolean;

const IGNORED =
  'The metadata of webhooks is not restored as context, and config.tenant does not see it, because a sender could name ' +
  'any tenant or user in it. Set inbox.config.trustContext to say which senders may. That also ends this warning.';

const sizeOf = (metadata: Metadata): number =>
  Object.entries(metadata).reduce((sum, [name, value]) => sum + Buffer.byteLength(name) + Buffer.byteLength(value), 0);

const withMetadata = (message: NewMessage, metadata: Metadata): NewMessage => ({
  ...message,
  metadata: Object.keys(metadata).length === 0 ? null : JSON.stringify(metadata),
});

/** Adds what a box's carriers capture to the metadata of each message that is written. */
export class ContextCapture {
  private readonly readCaptured: Reader<string | null>;
  /** The carriers whose values can grant something. A correlation id cannot, so it is taken from any sender. */
  private readonly guarded: readonly ContextCarrier[];

  constructor(
    private readonly carriers: readonly ContextCarrier[],
    private readonly limits: Limits,
    private readonly reporter: Reporter,
    private readonly trust: TrustContext | undefined,
  ) {
    this.readCaptured = optional(metadataReader(limits), null);
    this.guarded = carriers.filter((carrier) => !isCorrelation(carrier));
  }

  /** For a message that the app writes itself. It throws rather than let the message go without its context. */
  addTo(message: NewMessage, path: string): NewMessage {
    const given = metadataOrNone(message);
    return withMetadata(message, this.withinLimit({ ...this.capture(message, given), ...given }, path));
  }

  /**
   * For a message that an inbox receives. If its sender is not trusted, captured values win over the sender's, and only
   * they are restored. A delivery is stored even if the capture fails, because its sender could do nothing about that.
   */
  addToReceived(
    message: NewMessage,
    input: InboxMessageInput,
    { path, isDelivery }: { path: string; isDelivery: boolean },
  ): NewMessage {
    const given = metadataOrNone(message);
    const { trust } = this;
    let isTrusted = !trust && this.guarded.length === 0;
    let captured: Metadata = {};
    let metadata = given;
    try {
      isTrusted ||= trust ? (trust(input) as unknown) === true : !isFromOutside(input);
      const own = this.capture(message, given);
      metadata = this.withinLimit(isTrusted ? { ...own, ...given } : { ...given, ...own }, path);
      captured = own;
    } catch (cause) {
      if (!isDelivery) throw cause;
      this.reporter.failed('Capturing the context', new Error('The message is stored without it.', { cause }));
    }
    const ignored = isTrusted ? [] : Object.keys(given).filter((name) => !Object.hasOwn(captured, name));
    if (ignored.length === 0) return withMetadata(message, metadata);
    if (!trust) this.reporter.log.once(IGNORED);
    return withMetadata(message, { ...metadata, [TRUSTED_NAMES]: JSON.stringify(Object.keys(captured)) });
  }

  private capture(message: NewMessage, given: Metadata): Metadata {
    let captured: Metadata = {};
    for (const [index, carrier] of this.carriers.entries()) {
      const values = isCorrelation(carrier)
        ? carrier.capture(message.messageId ?? message.id, given)
        : carrier.capture();
      const metadata = this.readCaptured(values ?? undefined, `context[${index}].capture()`);
      captured = { ...captured, ...metadataOrNone({ metadata }) };
    }
    return captured;
  }

  private withinLimit(metadata: Metadata, path: string): Metadata {
    const { metadataBytes } = this.limits;
    if (sizeOf(metadata) <= metadataBytes) return metadata;
    throw new InvalidInputError(
      fieldPath(path, 'metadata'),
      `is larger than ${metadataBytes} bytes once the context is added. Trim either, or raise config.limits.metadataBytes.`,
    );
  }
}
