import { Inject, Injectable, Logger } from '@nestjs/common';
import {
  ConfigurationError,
  InboxService,
  OutboxService,
  type Box,
  type InboxOptions,
  type MessageStore,
  type OutboxOptions,
} from '../../../core/src/index.js';
import { DEFAULT_NAME } from '../../../core/src/internal.js';
import type { HandlerEnhancers } from './enhancers/options.js';
import { TransactionHostExplorer } from './transaction-host.explorer.js';

/**
 * Holds every outbox and inbox of the app, and can create more at run time. Those are drained and closed at shutdown
 * like the rest.
 */
@Injectable()
export class BoxRegistry {
  private readonly logger = new Logger('EventForge');
  private readonly boxes = new Map<string, Box>();
  /** @internal The boxes that start with the app. */
  readonly autoStarted = new Set<Box>();
  /** @internal The module option `inbox.enhancers`, by the inbox's name. */
  readonly enhancers = new Map<string, HandlerEnhancers | undefined>();
  /** @internal What has to succeed once all providers exist, before any box opens. */
  readonly beforeOpening: (() => Promise<unknown>)[] = [];
  /** @internal Called once the app has booted and the `autoStarted` boxes are polling. */
  markAppStarted!: () => void;
  private readonly appStarted = new Promise<void>((resolve) => (this.markAppStarted = resolve));

  /** @internal */
  @Inject(TransactionHostExplorer) private readonly hosts!: TransactionHostExplorer;

  /** Returns all boxes, in the order in which they were created. */
  list(): Box[] {
    return [...this.boxes.values()];
  }

  /** Returns the outbox with this name, which is `default` if you give none. Throws if there is no such outbox. */
  outbox(name: string = DEFAULT_NAME): OutboxService {
    return this.get('outbox', name) as OutboxService;
  }

  /** Returns the inbox with this name, which is `default` if you give none. Throws if there is no such inbox. */
  inbox(name: string = DEFAULT_NAME): InboxService {
    return this.get('inbox', name) as InboxService;
  }

  /**
   * Creates an outbox at run time, for example for a new tenant. It does not poll until you call its `startPolling()`.
   *
   * @example await boxes.createOutbox({ name: tenant, repository, publisher }).startPolling()
   */
  createOutbox(options: OutboxOptions): OutboxService {
    return this.add(new OutboxService({ logger: this.logger, ...options }), options.repository);
  }

  /** Creates an inbox at run time. Register its handlers, and then call its `startPolling()`. */
  createInbox(options: InboxOptions): InboxService {
    const inbox = new InboxService({ logger: this.logger, ...options });
    inbox.appStarted = this.appStarted;
    return this.add(inbox, options.repository);
  }

  /** Drains and closes a box, and frees its name. Its messages stay stored. */
  async remove(box: Box): Promise<void> {
    await box.close();
    this.autoStarted.delete(box);
    if (this.boxes.get(`${box.kind}:${box.name}`) === box) this.boxes.delete(`${box.kind}:${box.name}`);
  }

  private add<Added extends Box>(box: Added, store: MessageStore): Added {
    const key = `${box.kind}:${box.name}`;
    if (this.boxes.has(key)) {
      throw new ConfigurationError(
        `Event Forge: there is already an ${box.kind} named "${box.name}". Import InboxOutboxModule once for each ` +
          'name (it is global), and give every further box a name of its own.',
      );
    }
    this.boxes.set(key, box);
    this.hosts.connect(box, store);
    return box;
  }

  private get(kind: Box['kind'], name: string): Box {
    const box = this.boxes.get(`${kind}:${name}`);
    if (box) return box;
    throw new ConfigurationError(
      `Event Forge: there is no ${kind} named ${JSON.stringify(name)}. Add ${kind}: { repository } to the ` +
        `InboxOutboxModule options of that name. The app has: ${[...this.boxes.keys()].join(', ') || 'no boxes'}.`,
    );
  }
}
