import type { DataSource, EntityManager, EntityTarget, ObjectLiteral, SaveOptions } from 'typeorm';
import {
  InvalidInputError,
  TransactionRequiredError,
  type OutboxMessageInput,
  type OutboxService,
} from '../../../../core/src/index.js';
import { brokenHook } from '../../../../kit/src/internal.js';
import { readRowId } from '../../../changes/src/internal.js';
import { converterOf, type Converters } from './converters.js';
import { changeSettingsOf } from './emit-changes.decorator.js';
import { idOf } from './entity-rows.js';
import { reach, type Operation, type Reached } from './affected-entities.js';
import { markWritten, pendingEvents } from './recorded-events.js';
import { RowWatch } from './row-change-tracker.js';
import { requireStillOpen } from './silent-endings.js';
import { TransactionWatch, type Frame } from './transaction-tracker.js';

/** One call of `save`, `remove`, `softRemove` or `recover`. */
export interface Call {
  readonly manager: EntityManager;
  readonly operation: Operation;
  readonly target: EntityTarget<ObjectLiteral> | undefined;
  readonly entities: readonly ObjectLiteral[];
  readonly options: SaveOptions | undefined;
  /** Does what TypeORM would have done. */
  proceed(): Promise<unknown>;
  /** Makes the same call on another manager. */
  repeatOn(manager: EntityManager): Promise<unknown>;
}

const hasEvents = ({ entity }: Reached): boolean => pendingEvents(entity).length > 0;

function setIds(reached: readonly Reached[], present: boolean): void {
  for (const { entity, metadata, id } of reached) {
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

/** Runs a call so that its rows and its events commit together. */
export class EventWriter {
  private readonly transactions = new TransactionWatch();

  constructor(
    private readonly dataSource: DataSource,
    private readonly outbox: Pick<OutboxService, 'createMessages'>,
    private readonly converters: Converters,
  ) {}

  async run(call: Call): Promise<unknown> {
    const { manager, operation, target, options } = call;
    const { dataSource, transactions } = this;
    // Each initialize() replaces the list.
    if (!dataSource.subscribers.includes(transactions)) dataSource.subscribers.push(transactions);
    const reached = reach(call.entities, (root) => dataSource.getMetadata(target ?? root.constructor), operation);
    const rows = new RowWatch(manager, reached, operation);
    for (const each of reached) this.check(each, options);

    const needed = !rows.empty || reached.some(hasEvents);
    const runner = manager.queryRunner;
    if (runner?.isTransactionActive) {
      if (needed) await requireStillOpen(runner);
      await rows.start();
      const frame = transactions.frameOf(runner);
      const { writes } = frame;
      const result = await call.proceed().catch((cause: unknown) => {
        // A listener can throw after the rows have changed, and leave the transaction usable.
        if (frame.writes > writes && (!rows.empty || reached.some(hasEvents))) frame.failure = { cause };
        throw cause;
      });
      await this.write(call, reached, rows, frame);
      return result;
    }
    if (options?.transaction === false) {
      if (needed) throw noTransaction();
      const result = await call.proceed();
      if (reached.some(hasEvents)) throw noTransaction();
      return result;
    }
    // A listener or a subscriber may yet record an event.
    const hooked = dataSource.subscribers.length > 1 || reached.some(({ metadata }) => metadata.listeners.length > 0);
    return needed || hooked ? manager.transaction((inner) => call.repeatOn(inner)) : call.proceed();
  }

  /** Refuses what it can before any SQL runs. */
  private check(reached: Reached, options: SaveOptions | undefined): void {
    const { entity, metadata, id } = reached;
    this.transactions.inserted.delete(entity);
    for (const event of pendingEvents(entity)) converterOf(this.converters, event);
    if (options?.reload === false && !id && (changeSettingsOf(metadata) || hasEvents(reached))) {
      throw new InvalidInputError('reload', `is false, but the events of ${metadata.name} need its id. Leave it out.`);
    }
  }

  private async write({ manager, operation }: Call, reached: Reached[], rows: RowWatch, frame: Frame): Promise<void> {
    // TypeORM has cleared the ids of what it removed. Converters need them, and so does a second try.
    const removed = operation === 'remove' ? reached : [];
    if (removed.length > 0) frame.undo.push(() => setIds(removed, true));
    try {
      const changes = await rows.changes();
      setIds(removed, true);
      const sources = reached.filter((each) => hasEvents(each) && this.wasPersisted(each));
      const messages = [...changes, ...sources.flatMap((each) => this.convert(each))];
      for (const { entity } of sources) frame.undo.push(markWritten(entity));
      if (messages.length === 0) return;
      // The operation has run a query by now. This cannot be tested at boot without calling the app's subscribers too.
      if (!this.transactions.subscribed) throw brokenHook('TypeORM', 'a rollback would not give back its events');
      await this.outbox.createMessages(messages, manager);
    } catch (cause) {
      // A caller that catches the error must not be able to commit the rows alone.
      frame.failure = { cause };
      throw cause;
    } finally {
      setIds(removed, false);
    }
  }

  private wasPersisted({ entity, metadata, id, insertOnly }: Reached): boolean {
    if (!metadata.getEntityIdMap(entity)) return false;
    return !insertOnly || !id || this.transactions.inserted.has(entity);
  }

  private convert({ entity, metadata }: Reached): OutboxMessageInput[] {
    const inputs = pendingEvents(entity).flatMap((event) => converterOf(this.converters, event)(entity));
    return inputs.map((input) => {
      if (input.aggregateId !== undefined) return input;
      const aggregateType = input.aggregateType ?? changeSettingsOf(metadata)?.dataType ?? metadata.tableName;
      return { ...input, aggregateType, aggregateId: readRowId(idOf(metadata, entity), `the id of ${metadata.name}`) };
    });
  }
}
