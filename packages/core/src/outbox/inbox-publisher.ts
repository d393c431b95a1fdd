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
  /** What handlers see as `source`. Outboxes that feed one inbox need one each. Default `event-forge`. */
  readonly source?: string;
}

type Inbox = Pick<InboxService, 'kind' | 'receiveEach'>;

const readInbox = implementing<Inbox>('an InboxService', 'receiveEach');
const readPublisherOptions = section({ source: optional(readSource, DEFAULT_SOURCE) });

/**
 * Delivers to an inbox of this app, with no broker between. In the Nest module, give the class itself: it then feeds
 * the inbox of the same options.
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
      // An inbox that is disabled, or not migrated yet, is no more a message's fault than one that is away.
      if (!(cause instanceof StoreUnavailableError || cause instanceof ConfigurationError)) throw cause;
      throw new DestinationUnavailableError('The inbox cannot store messages.', { cause });
    }
  }

  private inputOf(message: OutboxMessage): InboxMessageInput {
    const { id: messageId, eventType, key, aggregateType, aggregateId, metadata, schemaVersion, priority } = message;
    const { body, contentType } = encodedPayloadOf(message);
    const same = { messageId, eventType, key, aggregateType, aggregateId, metadata, schemaVersion, priority };
    return { ...same, source: this.source, payload: rawPayload(body, contentType) };
  }
}

/** Whether it is that very class, from either build. A subclass may have dependencies of its own. */
export function isInboxPublisherClass(type: object): boolean {
  return Object.hasOwn(type, BRAND);
}
