import type { EntityManager, ObjectLiteral } from 'typeorm';
import type { OutboxMessageInput } from '../../../../core/src/index.js';
import { isRecord } from '../../../../kit/src/internal.js';
import { EntityRows, type StoredRow } from './entity-rows.js';
import type { Operation, AffectedEntity, Relation } from './affected-entities.js';
import { driverOf, type Column } from './row-queries.js';

interface TrackedTable {
  readonly entities: Set<ObjectLiteral>;
  /**
   * The entities that own rows of this table, by relation. TypeORM detaches or removes a row that is missing from its
   * owner's relation, even without a cascade, so those rows are tracked too.
   */
  readonly owners: Map<Relation, ObjectLiteral[]>;
  readonly before: Map<string, StoredRow>;
}

/** Finds what one operation does to the rows of entities with `@EmitChanges`, by reading them before and after. */
export class RowChangeTracker {
  private readonly tables = new Map<EntityRows, TrackedTable>();

  constructor(
    private readonly manager: EntityManager,
    affected: readonly AffectedEntity[],
    operation: Operation,
  ) {
    for (const { entity, metadata } of affected) {
      this.track(EntityRows.of(metadata))?.entities.add(entity);
      if (operation === 'remove') continue;
      for (const relation of metadata.relations) {
        if (!relation.isOneToMany && !relation.isOneToOneNotOwner) continue;
        const related: unknown = relation.getEntityValue(entity);
        const tracked = related === undefined ? undefined : this.track(EntityRows.of(relation.inverseEntityMetadata));
        if (!tracked) continue;
        const owners = tracked.owners.get(relation) ?? [];
        tracked.owners.set(relation, owners);
        owners.push(entity);
        for (const child of [related].flat()) if (isRecord(child)) tracked.entities.add(child);
      }
    }
  }

  get empty(): boolean {
    return this.tables.size === 0;
  }

  /**
   * Reads the rows before the operation, and locks them. The lock ensures that `before` is what this operation
   * replaces, and that a row's events are written in the order of its changes.
   */
  async start(): Promise<void> {
    for (const [table, { entities, owners, before }] of this.tables) {
      const { primaryColumns } = table.metadata;
      await this.read(table, primaryColumns, this.valuesOf(entities, primaryColumns), before);
      for (const [relation, parents] of owners) {
        const columns = relation.inverseRelation?.joinColumns ?? [];
        const referenced = columns.flatMap(({ referencedColumn }) => referencedColumn ?? []);
        await this.read(table, columns, this.valuesOf(parents, referenced), before);
      }
    }
  }

  /** Reads the rows again after the operation, and returns a message for each difference. */
  async changes(): Promise<OutboxMessageInput[]> {
    const messages: OutboxMessageInput[][] = [];
    for (const [table, { entities, before }] of this.tables) {
      const { primaryColumns } = table.metadata;
      const keys = [...[...before.values()].map(({ key }) => key), ...this.valuesOf(entities, primaryColumns)];
      const distinct = new Map(keys.map((key) => [JSON.stringify(key.map(textIfPlain)), key]));
      const after = await this.read(table, primaryColumns, [...distinct.values()], new Map());
      for (const key of new Set([...before.keys(), ...after.keys()])) {
        const [old, now] = [before.get(key)?.data, after.get(key)?.data];
        if (old && now) messages.push(table.changes.updated({ before: old, after: now }));
        else if (old) messages.push(table.changes.deleted(old));
        else if (now) messages.push(table.changes.created(now));
      }
    }
    return messages.flat();
  }

  private track(table: EntityRows | undefined): TrackedTable | undefined {
    if (!table) return undefined;
    if (!this.tables.has(table)) this.tables.set(table, { entities: new Set(), owners: new Map(), before: new Map() });
    return this.tables.get(table);
  }

  /** The values of `columns`, as query parameters, for each entity that has a value in all of them. */
  private valuesOf(entities: Iterable<ObjectLiteral>, columns: readonly Column[]): unknown[][] {
    const driver = driverOf(this.manager);
    return [...entities]
      .filter((entity) => columns.every((column) => column.getEntityValue(entity) != null))
      .map((entity) =>
        columns.map((column): unknown => driver.preparePersistentValue(column.getEntityValue(entity), column)),
      );
  }

  private async read(
    table: EntityRows,
    by: readonly Column[],
    tuples: unknown[][],
    into: Map<string, StoredRow>,
  ): Promise<Map<string, StoredRow>> {
    for (const row of await table.lock(this.manager, by, tuples)) into.set(JSON.stringify(row.key), row);
    return into;
  }
}

const textIfPlain = (value: unknown): unknown =>
  typeof value === 'number' || typeof value === 'bigint' ? String(value) : value;
