import { DEFAULT_SOURCE, readSource } from '../config/names.js';
import { implementing, optional, readOptions, section } from '../config/readers.js';
import { ConfigurationError, DestinationUnavailableError, PermanentError, StoreUnavailableError } from '../errors.js';
import type { InboxService } from '../inbox/inbox-service.js';
import type { BatchResult } from '../message/batch.js';
import type { InboxMessageInput, OutboxMessage } from '../message/messages.js';
import { encodedPayloadOf, rawPayload } from '../message/payload.js';
import type { Publisher } from './publisher.js';

const BRAND = Symbol.for('event-forge.inbox-publisher');

/** The options of `InboxPublisher`. */
export interface InboxPublisherOptions {
  /**
   * The `source` that handlers see. Outboxes that deliver to the same inbox each need their own. Default `event-forge`.
   */
  readonly source?: string;
}

type Inbox = Pick<InboxService, 'kind' | 'receiveEach'>;

const readInbox = implementing<Inbox>('an InboxService', 'receiveEach');
const readPublisherOptions = section({ source: optional(readSource, DEFAULT_SOURCE) });

/**
 * A publisher that delivers straight to an inbox of this app, without a broker. In the Nest module, pass the class
 * itself, and it delivers to the inbox of the same module options.
 *
 * @example new OutboxService({ repository, publisher: new InboxPublisher(inbox) })
 */
export class InboxPublisher implements Publisher {
  private readonly inbox: Inbox;
  private readonly source: string;

  static {
    Object.defineProperty(this, BRAND, { value: true });
  }

  constructor(inbox: Pick<InboxService, 'kind' | 'name'>, options?: InboxPublisherOptions) {
    this.inbox = readOptions(readInbox, inbox, "InboxPublisher's inbox");
    this.source = readOptions(readPublisherOptions, options, 'InboxPublisher').source;
  }

  async publish(message: OutboxMessage): Promise<void> {
    const [result] = (await this.publishBatch([message])) ?? [];
    if (result?.status === 'rejected') throw result.reason;
  }

  async publishBatch(messages: readonly OutboxMessage[]): Promise<BatchResult> {
    try {
      const results = await this.inbox.receiveEach(messages.map((message) => this.inputOf(message)));
      return results.map((result) =>
        'refused' in result
          ? { status: 'rejected', reason: new PermanentError('The inbox refused it.', { cause: result.refused }) }
          : { status: 'fulfilled' },
      );
    } catch (cause) {
      // A disabled or unmigrated inbox is not the message's fault, so it counts as an outage, like an unreachable one.
      if (!(cause instanceof StoreUnavailableError || cause instanceof ConfigurationError)) throw cause;
      throw new DestinationUnavailableError('The inbox cannot store messages.', { cause });
    }
  }

  private inputOf(message: OutboxMessage): InboxMessageInput {
    const { id: messageId, eventType, key, aggregateType, aggregateId, metadata, schemaVersion, priority } = message;
    const { body, contentType } = encodedPayloadOf(message);
    const same = { messageId, eventType, key, aggregateType, aggregateId, metadata, schemaVersion, priority };
    const { tenant, expiresAt, createdAt: writtenAt } = message;
    return { ...same, tenant, expiresAt, writtenAt, source: this.source, payload: rawPayload(body, contentType) };
  }
}

/**
 * Whether `type` is `InboxPublisher` itself, from the CJS or the ESM build. A subclass does not count, because it may
 * have dependencies of its own.
 */
export function isInboxPublisherClass(type: object): boolean {
  return Object.hasOwn(type, BRAND);
}
