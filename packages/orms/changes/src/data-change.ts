interface Change<Type, Kind, Before, After> {
  /** What kind of row it is, such as `product`. */
  readonly dataType: Type;
  /** What happened to the row. */
  readonly change: Kind;
  /** The row's id as text. An id of several parts is a JSON array of their texts. */
  readonly id: string;
  /** The row as it was, or null if it is new or that is not known. */
  readonly before: Before;
  /** The row as it is, or null if it was deleted. */
  readonly after: After;
}

interface Payloads<Type, Row> {
  created: Change<Type, 'create', null, Row>;
  updated: Change<Type, 'update', Row | null, Row>;
  deleted: Change<Type, 'delete', Row, null>;
  snapshot: Change<Type, 'snapshot', null, Row>;
}

/**
 * The payload of a data-change event, whether a helper, an entity or a trigger wrote it. `change` narrows it.
 *
 * @example apply({ payload }: InboxMessage<DataChange<Product>>) {}
 */
export type DataChange<Row = Record<string, unknown>, Type extends string = string> = Payloads<Type, Row>[Suffix];

/** The four events of a data type, for `OutboxService<Events>` and `inboxHandlerFor<Events>()`. */
export type ChangeEvents<Type extends string, Row> = {
  [Name in Suffix as `${Type}.${Name}`]: Payloads<Type, Row>[Name];
};

export const SUFFIXES = { create: 'created', update: 'updated', delete: 'deleted', snapshot: 'snapshot' } as const;

type Suffix = (typeof SUFFIXES)[keyof typeof SUFFIXES];
