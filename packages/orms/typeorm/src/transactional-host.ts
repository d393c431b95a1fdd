import { EventEmitter } from 'node:events';
import type { DataSource, EntityManager, EntitySubscriberInterface } from 'typeorm';
import { ConfigurationError, type Logger } from '../../../core/src/index.js';
import {
  addTransactionHost,
  defaultLogger,
  errorLine,
  ignoreRejection,
  inCleanContext,
  sharedBy,
  type PendingWrites,
  type TransactionHost,
} from '../../../kit/src/internal.js';
import { loadedModulesFor, runWith, type Registry, type TransactionalContext } from './transactional-context.js';

/** The property in which `addTransactionalDataSource` leaves a data source's name. */
const NAME = '@transactional/data-source';
const HOOKS = '@transactional/hook';
const SAVEPOINT_STATEMENT = /^\s*(savepoint|release|rollback)\b/i;

interface Hooks {
  readonly emitter: EventEmitter;
  error?: unknown;
}

/**
 * Shares transactions between Event Forge and `typeorm-transactional`, for one data source. Messages join the library's
 * current transaction, and `@Transactional()` methods join a handler's. It does nothing until the data source is added
 * to that library.
 */
class TransactionalHost implements TransactionHost {
  private readonly hooks = new WeakMap<object, Hooks>();
  private logger: Logger = defaultLogger;
  private subscriber: EntitySubscriberInterface | undefined;
  private integration: { readonly key: string; readonly context: TransactionalContext | undefined } | undefined;

  constructor(private readonly dataSource: DataSource) {}

  reportTo(logger: Logger): void {
    this.logger = logger;
  }

  current(): unknown {
    const integration = this.find();
    if (!integration) return undefined;
    if (integration.context) return integration.context.get(integration.key) ?? undefined;
    const { manager } = this.dataSource;
    return manager.queryRunner ? manager : undefined;
  }

  hasEnded(current: unknown): boolean {
    return (current as EntityManager).queryRunner?.isTransactionActive !== true;
  }

  isInUse(): boolean {
    return this.find() !== undefined;
  }

  /** Whether the library has removed a current transaction here, as it does in order to suspend one. */
  isCleared(): boolean {
    const integration = this.find();
    return integration?.context?.get(integration.key) === null;
  }

  join<Result>(transaction: unknown, work: () => Promise<Result>): Promise<Result> {
    const integration = this.find();
    if (!integration?.context) return work();
    const { key, context } = integration;
    const hooks: Hooks = { emitter: new EventEmitter().setMaxListeners(0) };
    this.hooks.set(transaction as object, hooks);
    return runWith(context, { [key]: transaction, [HOOKS]: hooks.emitter }, async () => {
      try {
        return await work();
      } catch (error) {
        hooks.error = error;
        throw error;
      } finally {
        context.set(key, null);
      }
    });
  }

  verify(): void {
    if (this.find()) return;
    // The library's name is not on the data source. Check for other signs that it, or one like it, is in use.
    if (loadedModulesFor(this.dataSource, 'default').length > 0) throw cannotJoin();
    if (!isPatched(this.dataSource)) return;
    this.logger.warn(
      "A library that Event Forge does not recognise has replaced the data source's manager. If it keeps a current " +
        "transaction, its writes commit apart from a handler's, and a retry may repeat them. Write through " +
        'context.transaction, or use version 0.5 of typeorm-transactional.',
    );
  }

  /** TypeORM calls a subscriber for savepoints too, so each write also stays on its own side of one. */
  awaitBeforeCommit(writes: PendingWrites): void {
    // On SQLite, a runner gets a new manager for each savepoint.
    writes.identify = runnerOf;
    this.subscriber ??= {
      // The app may also send those statements itself.
      beforeQuery: ({ query, queryRunner }): Promise<void> | undefined =>
        writes.isWriting(queryRunner) && SAVEPOINT_STATEMENT.test(query) ? writes.ended(queryRunner) : undefined,
      beforeTransactionStart: ({ manager }): Promise<void> => writes.ended(manager),
      beforeTransactionCommit: ({ manager }): Promise<void> => writes.stored(manager),
      beforeTransactionRollback: ({ manager }): Promise<void> => writes.ended(manager),
      afterTransactionRollback({ manager, queryRunner }): void {
        if (!queryRunner.isTransactionActive) writes.forget(manager);
      },
    };
    // `dataSource.initialize()` replaces the list.
    const { subscribers } = this.dataSource;
    if (!subscribers.includes(this.subscriber)) subscribers.push(this.subscriber);
  }

  /**
   * Runs the hooks that were registered with `runOnTransactionCommit` and the like, after one of our transactions ends.
   */
  ended(transaction: object, committed: boolean): void {
    const hooks = this.integration && this.hooks.get(transaction);
    if (!hooks) return;
    const error = committed ? undefined : (hooks.error ?? new Error('The transaction did not commit.'));
    for (const listener of [committed ? 'commit' : 'rollback', 'end'].flatMap((name) =>
      hooks.emitter.listeners(name),
    )) {
      Promise.resolve(error)
        .then(listener as (error: unknown) => unknown)
        .catch((failure: unknown) => {
          this.logger.error(`A typeorm-transactional hook failed: ${errorLine(failure)}`);
        });
    }
  }

  /** Finds the library's context and its key for this data source. Undefined if the data source has not been added. */
  private find(): TransactionalHost['integration'] {
    if (this.integration) return this.integration;
    const name = (this.dataSource as { [NAME]?: string })[NAME];
    if (name === undefined) return undefined;
    const key = `${NAME}/${name}`;
    const modules = loadedModulesFor(this.dataSource, name);
    if (modules.length === 0) {
      this.logger.warn(
        'typeorm-transactional is not among the loaded modules, so its @Transactional() commits apart from a handler ' +
          'or withTransaction(), and a retry may repeat its writes. Keep that package out of your bundle.',
      );
      return (this.integration = { key, context: undefined });
    }
    const registry = modules.find(({ getTransactionalContext }) => getTransactionalContext) as Registry | undefined;
    const context = registry?.getTransactionalContext();
    if (!registry || !context || !this.canJoin(registry, context, { name, key })) throw cannotJoin();
    return (this.integration = { key, context });
  }

  /** A self-test: makes a dummy transaction current, and checks that the library sees it from a nested run. */
  private canJoin(
    registry: Registry,
    context: TransactionalContext,
    { name, key }: { name: string; key: string },
  ): boolean {
    const [manager, emitter] = [{}, {}];
    let isSeen = false;
    const checkVisible = (): boolean =>
      (isSeen =
        registry.getEntityManagerByDataSourceName(context, name) === manager &&
        registry.getHookInContext(context) === emitter &&
        (!isPatched(this.dataSource) || this.dataSource.manager === manager));
    // Both storage drivers run the check synchronously, but one of them turns a thrown error into a rejection.
    const test = async (): Promise<unknown> =>
      await Promise.resolve(runWith(context, { [key]: manager, [HOOKS]: emitter }, () => context.run(checkVisible)));
    ignoreRejection(inCleanContext(test));
    return isSeen;
  }
}

/**
 * Whether `manager` is a getter, as `addTransactionalDataSource` makes it by default, to return the current
 * transaction.
 */
function isPatched(dataSource: DataSource): boolean {
  return Object.getOwnPropertyDescriptor(dataSource, 'manager')?.get !== undefined;
}

const runnerOf = (transaction: unknown): unknown =>
  (transaction as EntityManager | undefined)?.queryRunner ?? transaction;

function cannotJoin(): ConfigurationError {
  return new ConfigurationError(
    "Event Forge: this version of typeorm-transactional cannot be made to join a handler's transaction, so its " +
      'writes could be repeated. Use version 0.5, or a later Event Forge.',
  );
}

export function transactionalHostOf(dataSource: DataSource): TransactionalHost {
  const host = sharedBy(dataSource, 'typeorm-transactional', () => new TransactionalHost(dataSource));
  addTransactionHost(dataSource, host);
  return host;
}
