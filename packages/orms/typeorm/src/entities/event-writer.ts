import type { DataSource, EntityManager, EntityTarget, ObjectLiteral, SaveOptions } from 'typeorm';
import {
  ConfigurationError,
  InvalidInputError,
  TransactionRequiredError,
  type OutboxMessageInput,
  type OutboxService,
} from '../../../../core/src/index.js';
import { privateApiError } from '../../../../kit/src/internal.js';
import { readRowId } from '../../../changes/src/internal.js';
import { affectedEntities, type AffectedEntity, type Operation } from './affected-entities.js';
import { converterOf, type Converters } from './converters.js';
import { changeSettingsOf } from './emit-changes.decorator.js';
import { idOf } from './entity-rows.js';
import { markWritten, pendingEvents } from './recorded-events.js';
import { RowChangeTracker } from './row-change-tracker.js';
import { onSqlite } from './row-queries.js';
import { requireStillOpen, TransactionTracker, type TransactionLevel } from './transaction-tracker.js';

/** One call of `save`, `remove`, `softRemove` or `recover`. */
export interface PersistCall {
  readonly manager: EntityManager;
  readonly operation: Operation;
  readonly target: EntityTarget<ObjectLiteral> | undefined;
  readonly entities: readonly ObjectLiteral[];
  readonly options: SaveOptions | undefined;
  /** Calls TypeORM's original method. */
  proceed(): Promise<unknown>;
  /** Makes the same call on another manager. */
  repeatOn(manager: EntityManager): Promise<unknown>;
}

const hasEvents = ({ entity }: AffectedEntity): boolean => pendingEvents(entity).length > 0;

/** Restores the primary keys that the entities had before the call, or clears them again. */
function setIds(affected: readonly AffectedEntity[], present: boolean): void {
  for (const { entity, metadata, id } of affected) {
    for (const column of id ? metadata.primaryColumns : []) {
      column.setEntityValue(entity, present && id ? column.getEntityValue(id) : undefined);
    }
  }
}

function noTransaction(): TransactionRequiredError {
  return new TransactionRequiredError(
    'An entity with events was given { transaction: false } outside a transaction, so its row and its events could ' +
      'not be written together. Leave the option out.',
  );
}

function noQueryEvents(manager: EntityManager): ConfigurationError {
  if (!onSqlite(manager)) return privateApiError('TypeORM', 'a rollback would not give back its events');
  return new ConfigurationError(
    'Entity events on SQLite need TypeORM 0.3.21 or later, which tells subscribers of queries. Run: npm update typeorm',
  );
}

/** Runs a save or a removal so that its rows and its events commit in one transaction. */
export class EventWriter {
  private readonly transactions = new TransactionTracker();

  constructor(
    private readonly dataSource: DataSource,
    private readonly outbox: Pick<OutboxService, 'createMessages'>,
    private readonly converters: Converters,
  ) {}

  async run(call: PersistCall): Promise<unknown> {
    const { manager, operation, target, options } = call;
    const { dataSource, transactions } = this;
    // Subscribe again if necessary, because `dataSource.initialize()` replaces the list of subscribers.
    if (!dataSource.subscribers.includes(transactions)) dataSource.subscribers.push(transactions);
    const affected = affectedEntities(
      call.entities,
      (root) => dataSource.getMetadata(target ?? root.constructor),
      operation,
    );
    const rows = new RowChangeTracker(manager, affected, operation);
    for (const item of affected) this.check(item, options);

    const needed = !rows.empty || affected.some(hasEvents);
    const runner = manager.queryRunner;
    if (runner?.isTransactionActive) {
      if (needed) await requireStillOpen(runner);
      await rows.start();
      const level = transactions.levelOf(runner);
      const { writes } = level;
      const result = await call.proceed().catch((cause: unknown) => {
        // An entity listener can throw after rows have changed, without aborting the transaction. Those rows have no
        // events, so the commit has to be prevented.
        if (level.writes > writes && (!rows.empty || affected.some(hasEvents))) level.failure = { cause };
        throw cause;
      });
      await this.write(call, affected, rows, level);
      return result;
    }
    if (options?.transaction === false) {
      if (needed) throw noTransaction();
      const result = await call.proceed();
      if (affected.some(hasEvents)) throw noTransaction();
      return result;
    }
    // An entity listener or another subscriber may record an event during the call, so that needs a transaction too.
    const hasHooks =
      dataSource.subscribers.length > 1 || affected.some(({ metadata }) => metadata.listeners.length > 0);
    return needed || hasHooks ? manager.transaction((inner) => call.repeatOn(inner)) : call.proceed();
  }

  /** Throws for the mistakes that can be found before any SQL runs. */
  private check(affected: AffectedEntity, options: SaveOptions | undefined): void {
    const { entity, metadata, id } = affected;
    this.transactions.inserted.delete(entity);
    for (const event of pendingEvents(entity)) converterOf(this.converters, event);
    if (options?.reload === false && !id && (changeSettingsOf(metadata) || hasEvents(affected))) {
      throw new InvalidInputError('reload', `is false, but the events of ${metadata.name} need its id. Leave it out.`);
    }
  }

  private async write(
    { manager, operation }: PersistCall,
    affected: AffectedEntity[],
    rows: RowChangeTracker,
    level: TransactionLevel,
  ): Promise<void> {
    // TypeORM clears the ids of removed entities. They are restored for the converters, and after a rollback so that
    // the removal can be repeated.
    const removed = operation === 'remove' ? affected : [];
    if (removed.length > 0) level.undo.push(() => setIds(removed, true));
    try {
      const changes = await rows.changes();
      setIds(removed, true);
      const sources = affected.filter((item) => hasEvents(item) && this.wasPersisted(item));
      const messages = [...changes, ...sources.flatMap((item) => this.convert(item))];
      for (const { entity } of sources) level.undo.push(markWritten(entity));
      if (messages.length === 0) return;
      // A query has run by now, so the tracker must have been told of one. This cannot be tested at startup, because
      // the test would call the app's subscribers too.
      if (!this.transactions.subscribed) throw noQueryEvents(manager);
      await this.outbox.createMessages(messages, manager);
    } catch (cause) {
      // A caller that catches the error must not be able to commit the rows alone.
      level.failure = { cause };
      throw cause;
    } finally {
      setIds(removed, false);
    }
  }

  private wasPersisted({ entity, metadata, id, insertOnly }: AffectedEntity): boolean {
    if (!metadata.getEntityIdMap(entity)) return false;
    return !insertOnly || !id || this.transactions.inserted.has(entity);
  }

  private convert({ entity, metadata }: AffectedEntity): OutboxMessageInput[] {
    const inputs = pendingEvents(entity).flatMap((event) => converterOf(this.converters, event)(entity));
    return inputs.map((input) => {
      if (input.aggregateId !== undefined) return input;
      const aggregateType = input.aggregateType ?? changeSettingsOf(metadata)?.dataType ?? metadata.tableName;
      return { ...input, aggregateType, aggregateId: readRowId(idOf(metadata, entity), `the id of ${metadata.name}`) };
    });
  }
}
