import { DataSource, InstanceChecker, type EntityManager } from 'typeorm';
import { ConfigurationError, OutboxService } from '../../../../core/src/index.js';
import { implementing, isRecord, readName, readOptions, section, sharedBy } from '../../../../kit/src/internal.js';
import { readConverters, type EventConverter } from './converters.js';
import { EntityRows } from './entity-rows.js';
import { EventWriter, type PersistCall } from './event-writer.js';
import { OPERATIONS, type Operation } from './affected-entities.js';
import { InterceptionProbe, testInterception } from './self-test.js';

/** The options of `enableEntityEvents`. */
export interface EntityEventsOptions {
  /** A converter for each class of domain event. Events from `@EmitChanges` need none. */
  readonly converters?: readonly EventConverter[];
}

type Token = string | symbol | (abstract new (...args: never[]) => unknown) | CallableFunction;

/** The options of `provideEntityEvents`. */
export interface EntityEventsProviderOptions extends EntityEventsOptions {
  /** The data source's injection token, if it is not the default one: `getDataSourceToken(name)`. */
  readonly dataSource?: Token;
  /** The name of the outbox, if it has one. */
  readonly outbox?: string;
}

/** A Nest provider, as returned by `provideEntityEvents`. Add it to a module's `providers`. */
export interface EntityEventsProvider {
  /** The provider's injection token. */
  readonly provide: symbol;
  /** The factory that Nest calls, which enables the events. */
  readonly useFactory: (...dependencies: never[]) => unknown;
}

type Methods = Record<Operation, (...args: unknown[]) => Promise<unknown>>;

const readDataSource = implementing<DataSource>('a TypeORM DataSource', 'createEntityManager');
const readOutbox = implementing<OutboxService>('an OutboxService', 'createMessages');
const readEventsOptions = section({ converters: readConverters });

/**
 * Wraps a manager's `save`, `remove`, `softRemove` and `recover`, so that they write events. A TypeORM subscriber is
 * not enough: for a save that changes no column, TypeORM calls no subscriber and starts no transaction.
 */
function intercept(manager: EntityManager, writer: EventWriter): EntityManager {
  const methods = manager as unknown as Methods;
  for (const operation of OPERATIONS) {
    const original = methods[operation];
    methods[operation] = function (this: EntityManager, ...args): Promise<unknown> {
      const [first] = args;
      const named = typeof first === 'function' || typeof first === 'string' || InstanceChecker.isEntitySchema(first);
      const [target, given, options] = named && args.length > 1 ? args : [undefined, ...args];
      const entities = [given].flat();
      const proceed = (): Promise<unknown> => original.apply(this, args);
      if (given instanceof InterceptionProbe) {
        given.intercepted = true;
        return proceed();
      }
      // Leave invalid arguments to TypeORM, which has its own errors for them.
      if (!entities.every((entity) => isRecord(entity) && (target ?? entity.constructor !== Object))) return proceed();
      const repeatOn = (other: EntityManager): Promise<unknown> => (other as unknown as Methods)[operation](...args);
      return writer.run({ manager: this, operation, target, entities, options, proceed, repeatOn } as PersistCall);
    };
  }
  return manager;
}

/**
 * Makes this data source's `save`, `remove`, `softRemove` and `recover` write their entities' events to `outbox`, in
 * the same transaction. That includes entities reached by a cascade. Call it once, before the first of those calls.
 *
 * @example enableEntityEvents(dataSource, outbox, { converters })
 */
export function enableEntityEvents<Events, Transaction>(
  dataSource: DataSource,
  outbox: OutboxService<Events, Transaction>,
  options?: EntityEventsOptions,
): void {
  const writer = new EventWriter(
    readOptions(readDataSource, dataSource, 'dataSource'),
    readOptions(readOutbox, outbox, 'outbox'),
    readOptions(readEventsOptions, options, 'options').converters,
  );
  // Check every `@EmitChanges` now, so that a mistake in one fails at startup.
  for (const metadata of dataSource.entityMetadatas) EntityRows.of(metadata);
  if (sharedBy(dataSource, 'entity-event-writer', () => writer) !== writer) {
    throw new ConfigurationError(
      'Event Forge: this DataSource writes entity events already. Set them up once, with all the converters.',
    );
  }
  const create = dataSource.createEntityManager.bind(dataSource);
  dataSource.createEntityManager = (runner): EntityManager => intercept(create(runner), writer);
  intercept(dataSource.manager, writer);
  testInterception(dataSource);
}

/**
 * Returns a Nest provider that calls `enableEntityEvents` when the app starts.
 *
 * @example \@Module({ providers: [provideEntityEvents({ converters })] })
 */
export function provideEntityEvents({
  dataSource = DataSource,
  outbox,
  ...options
}: EntityEventsProviderOptions = {}): EntityEventsProvider {
  // This is the token that `getOutboxToken` returns. It is repeated here, since this entry point cannot depend on Nest.
  const named = outbox !== undefined && Symbol.for(`event-forge.outbox:${readOptions(readName, outbox, 'outbox')}`);
  const provider = {
    // Each provider has a new token, so that one module can have them for several data sources.
    provide: Symbol('event-forge.entity-events'),
    inject: [dataSource, named || OutboxService],
    useFactory(source: DataSource, box: OutboxService): boolean {
      enableEntityEvents(source, box, options);
      return true;
    },
  };
  return provider;
}
