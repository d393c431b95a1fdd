import { AsyncResource } from 'node:async_hooks';
import { v7 as uuidV7 } from 'uuid';
import {
  ConfigurationError,
  TransactionRequiredError,
  type InboxMessageInput,
  type InboxService,
  type Logger,
} from '../../../core/src/index.js';
import { ambientTransaction, errorLine, pendingWritesOf, sharedBy } from '../../../core/src/internal.js';
import type { EventFormat } from './event-format.js';
import { givenTransaction } from './given-transaction.js';
import type { Setup } from './options.js';

/** One occurrence of a chosen event. */
export interface Emitted {
  readonly name: string;
  /** What its listeners get. */
  readonly args: readonly unknown[];
  /** What its `key` function gets. By default the same. */
  readonly keyArgs?: readonly unknown[];
}

interface Parts {
  readonly setup: Setup;
  readonly source: string;
  readonly format: EventFormat;
  readonly inbox: InboxService;
  readonly logger: Logger;
}

/** The transaction that events are written in. */
interface Owner {
  readonly transaction: unknown;
  /** Makes it wait for a write, and fail with it. */
  waitFor(write: Promise<unknown>): void;
  /** Whether the write has to wait for the end of the transaction's work. If so, this calls `start` then. */
  postpone(start: () => unknown): boolean;
}

const nothing = (): undefined => undefined;

/** Stores chosen events in the inbox, for callers that may not await the write. */
export class EventWriter {
  private readonly running = new Set<Promise<void>>();
  /** The latest write that has not ended, for each transaction, and for each key that is written without one. */
  private readonly lastWrites: Map<unknown, Promise<void>>;

  constructor(private readonly parts: Parts) {
    this.lastWrites = sharedBy(parts.inbox, 'event-writes', () => new Map<unknown, Promise<void>>());
    const store = parts.inbox.enabledStore;
    if (store) pendingWritesOf(store);
  }

  /**
   * Starts to store the events, then calls `emit`, and resolves to its result once they are stored or postponed. What can be checked
   * at once is thrown and not rejected, so that it reaches a caller that does not await. A write that fails later is
   * logged, and fails its transaction, so its rejection needs no handler.
   */
  write<Result>(events: readonly Emitted[], emit: () => Result): Promise<Awaited<Result>> {
    const written = this.start(events);
    const result = Promise.all([written, emit()]).then(([, emitted]) => emitted);
    written.catch(() => result.catch(nothing));
    return result;
  }

  /** Resolves once every write has ended. */
  async drain(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running);
  }

  private start(events: readonly Emitted[]): Promise<unknown> {
    const names = [...new Set(events.map(({ name }) => JSON.stringify(name)))].join(', ');
    const owner = this.findOwner(names);
    const messages = events.map((event) => this.messageOf(event));
    const store = this.parts.inbox.prepareMessages(messages);
    const write = (): Promise<unknown> => {
      // A connection takes one statement at a time. Writes without a transaction could overtake each other.
      const shared = owner ? [owner.transaction] : messages.flatMap(({ key }) => key ?? []);
      const written = this.inOrder(shared, () => store(owner?.transaction));
      owner?.waitFor(written);
      written.catch((error: unknown) => {
        const result = owner ? 'so its transaction must roll back' : 'and no listener will get it';
        this.parts.logger.error(`The event ${names} could not be stored, ${result}: ${errorLine(error)}`);
      });
      return written;
    };
    return owner?.postpone(write) ? Promise.resolve() : write();
  }

  private findOwner(names: string): Owner | undefined {
    const { inbox, setup } = this.parts;
    const store = inbox.enabledStore;
    if (!store) {
      throw new ConfigurationError(
        `Event Forge: the event ${names} cannot be stored, because its inbox has enabled: false. To store without ` +
          'running listeners, use inbox.config.writeOnly.',
      );
    }
    const given = givenTransaction().getStore();
    const givenWrites = given?.transaction === undefined ? undefined : given.writes;
    const transaction = given?.transaction ?? ambientTransaction(store);
    const waitFor = (write: Promise<unknown>): void => {
      givenWrites?.add(transaction, write);
      // Savepoints wait in a given transaction too. Its end may not be seen, though, so no failure is left behind for it.
      pendingWritesOf(store).add(transaction, givenWrites ? write.catch(nothing) : write);
    };
    // MongoDB cannot run a write beside the caller's next statement. It has no savepoints, so the write can come last.
    const postpone = (start: () => unknown): boolean =>
      store.capabilities.abortsOnConflict === true &&
      [pendingWritesOf(store), givenWrites].some((writes) => writes?.postpone(transaction, AsyncResource.bind(start)));
    if (transaction !== undefined) return { transaction, waitFor, postpone };
    if (!setup.requireTransaction) return undefined;
    throw new TransactionRequiredError(
      `The event ${names} needs an open transaction, or its listeners could run although your changes were not saved. ` +
        'Emit it inside @Transactional(), inbox.withTransaction() or storeEventsIn(transaction, …). To store events ' +
        "on their own where there is no transaction, set the module's option requireTransaction to false.",
    );
  }

  private messageOf({ name, args, keyArgs = args }: Emitted): InboxMessageInput {
    const { setup, source, format } = this.parts;
    const { type, schemaVersion, key: keyOf = setup.key } = setup.events.get(name) ?? {};
    const key = keyOf?.(...keyArgs);
    return {
      source,
      messageId: uuidV7(),
      eventType: name,
      schemaVersion,
      payload: format.encode(args, type),
      key: typeof key === 'bigint' || Number.isFinite(key) ? String(key) : (key as string | null | undefined),
    };
  }

  /** Calls `write` once the earlier writes that have one of these transactions or keys have ended. */
  private inOrder(shared: readonly unknown[], write: () => Promise<unknown>): Promise<unknown> {
    const { lastWrites, running } = this;
    const earlier = shared.flatMap((each) => lastWrites.get(each) ?? []);
    const written = earlier.length === 0 ? write() : Promise.all(earlier).then(write);
    const ended: Promise<void> = written.catch(nothing).then(() => {
      running.delete(ended);
      for (const each of shared) if (lastWrites.get(each) === ended) lastWrites.delete(each);
    });
    running.add(ended);
    for (const each of shared) lastWrites.set(each, ended);
    return written;
  }
}
