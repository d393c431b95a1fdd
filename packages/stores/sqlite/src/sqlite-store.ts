import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '../../../core/src/index.js';
import type { Box, ClaimRequest, ClaimResult, PermitRequest, Permits, Queue } from '../../../kit/src/internal.js';
import { PortableStore, type Storage } from '../../portable/src/internal.js';
import type { SqliteAdapter } from './connection/adapter.js';
import type { Guest } from './connection/session.js';
import type { SqliteOptions } from './options.js';
import { SqliteStorage } from './sqlite-storage.js';

/** The same rules on the same data, with steps that do not wait for a handler's transaction. */
function urgentStore<Transaction>(
  storage: SqliteStorage<Transaction>,
  repeat: Guest['repeat'],
): PortableStore<Transaction> {
  const step: Storage<Transaction>['step'] = (_, work) => storage.urgentStep(repeat, work);
  return new PortableStore(Object.create(storage, { step: { value: step } }) as Storage<Transaction>);
}

/** The store behind every repository that reaches SQLite through better-sqlite3. */
export class SqliteStore<Transaction> extends PortableStore<Transaction> {
  /** A handler may roll back to a savepoint of its own and still commit, so a renewal is repeated in either case. */
  readonly #keepingAlive: PortableStore<Transaction>;
  /** A permit that was taken twice would count twice. */
  readonly #permitting: PortableStore<Transaction>;

  /** @internal */
  constructor(adapter: SqliteAdapter<Transaction>, options?: SqliteOptions) {
    const storage = new SqliteStorage(adapter, options);
    super(storage);
    this.#keepingAlive = urgentStore(storage, 'always');
    this.#permitting = urgentStore(storage, 'afterRollback');
  }

  /**
   * A flush takes what is due by the time of its first claim. SQLite can claim, handle and write again within one
   * millisecond, so that claim lets the clock move on. Otherwise the flush would also take the work that it has caused.
   */
  override async claim(queue: Queue, request: ClaimRequest): Promise<ClaimResult> {
    const result = await super.claim(queue, request);
    const mayBeginFlush = request.patient === false && request.dueBy === undefined;
    if (mayBeginFlush && result.messages.length > 0 && Date.now() === result.now) await sleep(2);
    return result;
  }

  override renew(queue: Queue, tokens: readonly string[]): Promise<readonly string[]> {
    return this.#keepingAlive.renew(queue, tokens);
  }

  override heartbeat(box: Box, beat: Store.Heartbeat): Promise<void> {
    return this.#keepingAlive.heartbeat(box, beat);
  }

  override takePermits(box: Box, request: PermitRequest): Promise<Permits> {
    return this.#permitting.takePermits(box, request);
  }

  /** @internal There is nothing to wait for before the app drops its tables. */
  ready(): undefined {
    return undefined;
  }

  /** @internal Tables that the app has dropped are created again on next use. */
  afterDrop(): Promise<void> {
    return Promise.resolve();
  }
}
