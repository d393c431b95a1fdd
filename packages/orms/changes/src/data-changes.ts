import { isDeepStrictEqual } from 'node:util';
import type { OutboxMessageInput } from '../../../core/src/index.js';
import {
  callable,
  isRecord,
  list,
  MAX_NAME_BYTES,
  nullable,
  object,
  oneOrMore,
  optional,
  readDestinationName,
  readOptions,
  refuse,
  text,
  type Reader,
} from '../../../kit/src/internal.js';
import { SUFFIXES, type DataChange } from './data-change.js';
import { readRowId, type RowId } from './row-id.js';

/** How the rows of one data type become events. */
export interface DataChangesOptions<Row, Type extends string = string, Omitted extends keyof Row = never> {
  /**
   * A name for the rows, such as `product`. It starts the event types, as in `product.created`, and is the messages'
   * aggregate type.
   */
  readonly dataType: Type;
  /** Returns the row's id: one value, or a list for a composite key. */
  readonly id: (row: Row) => RowId;
  /**
   * Returns the message key, which decides what stays in order. It must never change for a row. Default `dataType:id`.
   */
  readonly key?: (row: Row) => RowId;
  /** Returns the key for which a compacted topic keeps only the newest event. Default `dataType:id`. */
  readonly compactionKey?: (row: Row) => RowId;
  /** Returns the tenant of the row's events. If it returns none, the outbox's `config.tenant` decides. */
  readonly tenant?: (row: Row) => string | number | bigint | null | undefined;
  /** Properties to leave out of `before` and `after`. */
  readonly omit?: readonly Omitted[];
  /** The `schemaVersion` of the messages. */
  readonly schemaVersion?: string | number;
  /** Where to send the events. By default the outbox's routes decide. */
  readonly destination?: string | readonly string[];
}

type Some<Value> = Value | readonly Value[];
type Common = Omit<OutboxMessageInput, 'eventType' | 'payload'>;

type Input<Type extends string, Data, Kind extends keyof typeof SUFFIXES> = Common & {
  readonly eventType: `${Type}.${(typeof SUFFIXES)[Kind]}`;
  readonly payload: Extract<DataChange<Data, Type>, { change: Kind }>;
};

/** Each method takes one row or a list, and returns messages for `outbox.createMessages`. */
export interface DataChanges<Row, Type extends string = string, Data = Row> {
  /** Makes a `created` event for each inserted row. */
  created(rows: Some<Row>): Input<Type, Data, 'create'>[];
  /**
   * Makes an `updated` event for each row that has changed, and none for a row that has not. If the id or the
   * compaction key has changed, it makes a `deleted` and a `created` event instead.
   */
  updated(
    updates: Some<{ readonly before?: Row | null; readonly after: Row }>,
  ): (Input<Type, Data, 'update'> | Input<Type, Data, 'delete'> | Input<Type, Data, 'create'>)[];
  /** Makes a `deleted` event for each deleted row. */
  deleted(rows: Some<Row>): Input<Type, Data, 'delete'>[];
  /** Makes a `snapshot` event with each row's current state, whether or not it has changed. */
  snapshot(rows: Some<Row>): Input<Type, Data, 'snapshot'>[];
}

/** The payload type of a `dataChanges` result, for use in a handler: `InboxMessage<ChangeOf<typeof products>>`. */
export type ChangeOf<Changes extends { created(rows: never): { payload: DataChange<unknown> }[] }> = DataChange<
  NonNullable<ReturnType<Changes['created']>[number]['payload']['after']>,
  ReturnType<Changes['created']>[number]['payload']['dataType']
>;

const name = text(MAX_NAME_BYTES);
const extractor = callable<(row: object) => RowId>();

/** The readers of the options that `dataChanges` and `@EmitChanges` have in common. */
export const changeFields = {
  dataType: name,
  key: optional(extractor),
  compactionKey: optional(extractor),
  tenant: optional(callable<(row: object) => ReturnType<NonNullable<DataChangesOptions<object>['tenant']>>>()),
  omit: optional(list(name), [] as string[]),
  schemaVersion: optional((value, path) => (Number.isSafeInteger(value) ? String(value) : name(value, path))),
  destination: optional(oneOrMore(readDestinationName)),
};

const readChangeOptions = object({ ...changeFields, id: extractor });

const readRow: Reader<object> = (value, path) =>
  isRecord(value) && !(value instanceof Promise) ? value : refuse(path, value, 'a row');

const readUpdate = object({ before: optional(nullable(readRow), null), after: readRow });

const readOneOrMany = <Value>(reader: Reader<Value>, given: unknown, path: string): Value[] =>
  Array.isArray(given) ? list(reader)(given, path) : [reader(given, path)];

/**
 * Compares two rows both deeply and as JSON. Only JSON sees the private state behind a `toJSON`, and only the deep
 * comparison sees values that JSON cannot represent.
 */
function isSameData(a: unknown, b: unknown): boolean {
  const json = (row: unknown): string =>
    JSON.stringify(row, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value));
  return isDeepStrictEqual(a, b) && json(a) === json(b);
}

/**
 * Makes the helpers that turn rows of one data type into events. Write an event after the statement that changes its
 * row, because that statement locks the row, and the lock keeps the events in order.
 *
 * @example await outbox.createMessages(dataChanges({ dataType: 'product', id: (p: Product) => p.sku }).created(row))
 */
export function dataChanges<Row extends object, Type extends string = string, Omitted extends keyof Row = never>(
  options: DataChangesOptions<Row, Type, Omitted>,
): DataChanges<Row, Type, Omit<Row, Omitted>> {
  const { dataType, omit, schemaVersion, destination, ...extractors } = readOptions(readChangeOptions, options, '');

  function keysOf(row: object): { id: string; key?: string; compactionKey?: string } {
    const id = readRowId(extractors.id(row), 'the result of id');
    const key = extractors.key && readRowId(extractors.key(row), 'the result of key');
    if (extractors.compactionKey) {
      return { id, key, compactionKey: readRowId(extractors.compactionKey(row), 'the result of compactionKey') };
    }
    // Several rows may share a custom key, and a topic that was compacted by it would keep only one of them.
    return { id, key, compactionKey: key === undefined ? undefined : `${dataType}:${id}` };
  }

  function dataOf(row: (object & { toJSON?: unknown }) | null): unknown {
    if (row === null) return null;
    // Call `toJSON` before copying. It may be hiding a secret, and the copy would not have the method.
    const data = typeof row.toJSON === 'function' ? (row as { toJSON(): object }).toJSON() : row;
    return Object.fromEntries(Object.entries(data).filter(([property]) => !omit.includes(property)));
  }

  function message(change: keyof typeof SUFFIXES, row: object, earlier: object | null = null): OutboxMessageInput {
    const { id, key, compactionKey } = keysOf(row);
    const tenant = extractors.tenant?.(row) ?? undefined;
    const [before, after] = change === 'delete' ? [row, null] : [earlier, row];
    return {
      eventType: `${dataType}.${SUFFIXES[change]}`,
      aggregateType: dataType,
      aggregateId: id,
      key,
      ...(tenant !== undefined && { tenant: readRowId(tenant, 'the result of tenant') }),
      metadata: { change, 'compaction-key': compactionKey },
      schemaVersion,
      destination,
      payload: { dataType, change, id, before: dataOf(before), after: dataOf(after) },
    };
  }

  function update({ before, after }: ReturnType<typeof readUpdate>): OutboxMessageInput[] {
    if (before === null) return [message('update', after)];
    if (before === after) refuse('before', before, 'a copy from before the change, not the same one as after');
    const [old, now] = [keysOf(before), keysOf(after)];
    if (old.id !== now.id || old.compactionKey !== now.compactionKey) {
      return [message('delete', before), message('create', after)];
    }
    return isSameData(dataOf(before), dataOf(after)) ? [] : [message('update', after, before)];
  }

  const messagesFor = (change: keyof typeof SUFFIXES) => (rows: unknown) =>
    readOneOrMany(readRow, rows, 'rows').map((row) => message(change, row));
  return {
    created: messagesFor('create'),
    updated: (updates: unknown) => readOneOrMany(readUpdate, updates, 'updates').flatMap(update),
    deleted: messagesFor('delete'),
    snapshot: messagesFor('snapshot'),
  } as DataChanges<Row, Type, Omit<Row, Omitted>>;
}
