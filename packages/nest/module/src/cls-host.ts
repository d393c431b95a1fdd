import { ConfigurationError } from '../../../core/src/index.js';
import {
  AsyncVariable,
  FAKE_OF_SCOPE,
  inCleanContext,
  sharedBy,
  type PendingWrites,
  type TransactionHost,
} from '../../../core/src/internal.js';
import { OpenClsTransactions } from './open-cls-transactions.js';

/** The methods of nestjs-cls's `ClsService` that its `TransactionHost` uses. */
interface Cls {
  isActive(): boolean;
  get(key?: unknown): unknown;
  set(key: unknown, value: unknown): void;
  run<Result>(options: { ifNested: 'inherit' | 'override' }, work: () => Result): Result;
}

/**
 * The `TransactionHost` of `@nestjs-cls/transactional`. This includes private members, because it has no public way to
 * join a transaction that it did not begin.
 */
export interface ClsTransactionHost {
  readonly tx: unknown;
  isTransactionActive(): boolean;
  /** The last argument is the work. */
  withTransaction(...args: unknown[]): Promise<unknown>;
  setTxInstance(transaction: unknown): void;
  cls: Cls;
}

/** Whether a class is that `TransactionHost`. The class is examined because an instance may be a proxy that throws. */
export function isClsHostClass(type: unknown): boolean {
  const prototype = typeof type === 'function' ? (type.prototype as object | undefined) : undefined;
  return ['tx', 'withTransaction', 'withoutTransaction', 'isTransactionActive'].every(
    (name) => prototype !== undefined && name in prototype,
  );
}

/** Whether this is the token under which each `ClsPluginTransactional` provides its adapter's options to its host. */
export function isClsPluginToken(token: unknown): boolean {
  return typeof token === 'symbol' && token.description === 'TRANSACTIONAL_OPTIONS';
}

/** Whether this is the token under which each `ClsPluginTransactional` provides the connection that its adapter has. */
export function isClsConnectionToken(token: unknown): boolean {
  return typeof token === 'symbol' && token.description === 'TRANSACTION_CONNECTION';
}

/**
 * Whether a host uses the connection that is a store's `transactionScope`. Outside a transaction, the host's `tx` is
 * the ORM's own instance or, for TypeORM, the manager of the data source. For MongoDB it is empty, so the client of the
 * adapter's `connection` is compared.
 */
export function servesScope(host: ClsTransactionHost, connection: unknown, scope: object): boolean {
  if (isFakeOf(connection, scope)) return true;
  const idle = inCleanContext(() => host.tx);
  if (idle === null || idle === undefined) return mongoClientOf(connection) === mongoClientOf(scope);
  return [scope, (scope as { manager?: object }).manager ?? scope].includes(idle);
}

/** Whether a connection is a test's fake, which opens the transactions of the stores with this scope. */
export function isFakeOf(connection: unknown, scope: object): boolean {
  return (connection as { [FAKE_OF_SCOPE]?: object } | null | undefined)?.[FAKE_OF_SCOPE] === scope;
}

/** The client of a Mongoose connection. Anything else is returned as it is. */
function mongoClientOf(connection: unknown): unknown {
  return (connection as { getClient?(): unknown } | undefined)?.getClient?.() ?? connection;
}

/**
 * Lets one connection of `@nestjs-cls/transactional` join Event Forge's transactions.
 *
 * The library keeps its transaction in the CLS store. Calls such as `cls.runWith` and `cls.exit` replace that store,
 * and later writes would then commit separately from the handler. So the host is given a wrapper around the
 * `ClsService`. Inside a joined transaction, the wrapper also keeps the host's values in a variable that those calls do
 * not affect. Outside one, it changes nothing.
 */
class ClsHost implements TransactionHost {
  private readonly joinedValues = new AsyncVariable<Map<unknown, unknown>>();
  private readonly open = new OpenClsTransactions();
  private readonly cls: Cls;
  private isAwaitingWrites = false;

  constructor(private readonly host: ClsTransactionHost) {
    const { joinedValues, open } = this;
    const cls = (this.cls = host.cls);
    const wrapper: Cls = {
      isActive: () => joinedValues.getStore() !== undefined || cls.isActive(),
      get: (key) => (joinedValues.getStore()?.has(key) ? joinedValues.getStore()?.get(key) : cls.get(key)),
      set(key, value): void {
        open.beforeSet(cls, key, value);
        joinedValues.getStore()?.set(key, value);
        if (cls.isActive()) cls.set(key, value);
      },
      // The host calls this for each `@Transactional()`, which may suspend or replace the transaction for its own work.
      // So that work gets a copy of the values.
      run: (options, work) =>
        cls.run(
          options,
          joinedValues.getStore() ? () => joinedValues.run(new Map(joinedValues.getStore()), work) : work,
        ),
    };
    try {
      host.cls = Object.assign(Object.create(cls) as Cls, wrapper);
    } catch (cause) {
      throw cannotJoin(cause);
    }
  }

  current(): unknown {
    return this.host.isTransactionActive() ? this.host.tx : undefined;
  }

  hasEnded(current: unknown): boolean {
    return !this.open.has(current);
  }

  join<Result>(transaction: unknown, work: () => Promise<Result>): Promise<Result> {
    return this.enter(transaction, async () => {
      try {
        return await work();
      } finally {
        this.host.setTxInstance(undefined);
      }
    });
  }

  verify(): void {
    const fakeTransaction = {};
    const isSeen = (): boolean => this.current() === fakeTransaction;
    const isKept = (): boolean => isSeen() && this.cls.run({ ifNested: 'override' }, isSeen);
    try {
      if (inCleanContext(() => this.enter(fakeTransaction, isKept) && !isSeen())) return;
    } catch (cause) {
      throw cannotJoin(cause);
    }
    throw cannotJoin();
  }

  /** `@Transactional()` calls the host's `withTransaction` too. */
  awaitBeforeCommit(writes: PendingWrites): void {
    if (this.isAwaitingWrites) return;
    this.isAwaitingWrites = true;
    const withTransaction = this.host.withTransaction.bind(this.host);
    this.host.withTransaction = (...args): Promise<unknown> => {
      const work = args.pop() as () => unknown;
      const outer = this.current();
      const awaitingWrites = (): Promise<unknown> => {
        const inner = this.current();
        return inner === outer ? writes.after(inner, work) : writes.beforeCommit(inner, work);
      };
      // The library's warnings and errors name the method.
      Object.defineProperty(awaitingWrites, 'name', { value: work.name });
      const start = (): Promise<unknown> => withTransaction(...args, awaitingWrites);
      // An earlier write must not fall into a savepoint that this call opens.
      return writes.isWriting(outer) ? writes.ended(outer).then(start) : start();
    };
  }

  private enter<Result>(transaction: unknown, work: () => Result): Result {
    return this.cls.run({ ifNested: 'inherit' }, () =>
      this.joinedValues.run(new Map(), () => {
        this.host.setTxInstance(transaction);
        return work();
      }),
    );
  }
}

/**
 * Wraps the library's host as a `TransactionHost`. Throws `ConfigurationError` if a test shows that the host does not
 * see a transaction that it has joined.
 */
export function adoptClsHost(host: ClsTransactionHost): TransactionHost {
  const adopted = sharedBy(host, 'cls-host', () => new ClsHost(host));
  adopted.verify();
  return adopted;
}

function cannotJoin(cause?: unknown): ConfigurationError {
  return new ConfigurationError(
    "Event Forge: this version of @nestjs-cls/transactional cannot be made to join a handler's transaction, so " +
      'its writes could be repeated. Use version 3, or a later Event Forge.',
    cause === undefined ? undefined : { cause },
  );
}
