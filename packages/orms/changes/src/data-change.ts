interface Change<Type, Kind, Before, After> {
  /** What kind of row it is, such as `product`. */
  readonly dataType: Type;
  /** What happened to the row. */
  readonly change: Kind;
  /** The row's id as text. An id of several parts is a JSON array of their texts. */
  readonly id: string;
  /** The row before the change. Null if the row is new, or if its earlier state is not known. */
  readonly before: Before;
  /** The row after the change. Null if it was deleted. */
  readonly after: After;
}

interface Payloads<Type, Row> {
  created: Change<Type, 'create', null, Row>;
  updated: Change<Type, 'update', Row | null, Row>;
  deleted: Change<Type, 'delete', Row, null>;
  snapshot: Change<Type, 'snapshot', null, Row>;
}

/**
 * The payload of a data-change event. It is the same whether `dataChanges`, `@EmitChanges` or a database trigger wrote
 * the event. Checking `change` narrows the types of `before` and `after`.
 *
 * @example apply({ payload }: InboxMessage<DataChange<Product>>) {}
 */
export type DataChange<Row = Record<string, unknown>, Type extends string = string> = Payloads<Type, Row>[Suffix];

/** The four events of a data type, for `OutboxService<Events>` and `inboxHandlerFor<Events>()`. */
export type ChangeEvents<Type extends string, Row> = {
  [Name in Suffix as `${Type}.${Name}`]: Payloads<Type, Row>[Name];
};

/** The last part of the event type, for each kind of change. */
export const SUFFIXES = { create: 'created', update: 'updated', delete: 'deleted', snapshot: 'snapshot' } as const;

type Suffix = (typeof SUFFIXES)[keyof typeof SUFFIXES];
