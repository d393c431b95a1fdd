import type { ComponentChildren } from 'preact';

export interface Column<Row> {
  readonly title: string;
  /** `number` aligns right, `wide` takes the room that is left, and `actions` shows no title. */
  readonly kind?: 'number' | 'wide' | 'actions';
  cell(row: Row): ComponentChildren;
}

interface TableProps<Row> {
  readonly rows: readonly Row[];
  readonly keyOf: (row: Row) => string;
  readonly columns: readonly Column<NoInfer<Row>>[];
}

/** On a phone each row becomes a block, whose cells show `data-title`. */
export function Table<Row>({ rows, keyOf, columns }: TableProps<Row>): ComponentChildren {
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {columns.map(({ title, kind }) => (
              <th key={title} scope="col" class={kind}>
                <span>{title}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={keyOf(row)}>
              {columns.map((column) => (
                <td key={column.title} class={column.kind} data-title={column.title}>
                  {column.cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
