import { brokenHook } from '../../../../kit/src/internal.js';
import { answered, withoutValues } from './failures.js';
import type { Command, ConnectionClass, MySqlConnection, QueryCallback } from './mysql2-shapes.js';

/** One statement, complete: values are written into it as hexadecimal or base64 literals. */
export type Statement = string;
/** Each cell as the server sent it. */
export type Row = readonly (Buffer | null)[];

export interface Answer {
  readonly sets: readonly (readonly Row[])[];
  /** The first set. */
  readonly rows: readonly Row[];
  readonly affectedRows: number;
}

/** Spelled out, because `completion_type` changes what the plain words do. */
export const COMMIT = 'commit and no chain no release';
export const ROLLBACK = 'rollback and no chain no release';

const asBuffer = (field: { buffer(): Buffer | null }): Buffer | null => field.buffer();

function answerOf(results: unknown, fields: unknown): Answer {
  // A procedure's answer is a list of results, each with its list of fields or none; a select's is one such result.
  const several = Array.isArray(fields) && (fields[0] === undefined || Array.isArray(fields[0]));
  const parts = (several ? results : [results]) as (Row[] | { affectedRows?: number | string })[];
  const sets = parts.filter((part) => Array.isArray(part));
  const last = parts.at(-1);
  return { sets, rows: sets[0] ?? [], affectedRows: Array.isArray(last) ? 0 : Number(last?.affectedRows ?? 0) };
}

/** A statement up to its first value, with a placeholder for the rest. The server would refuse it. */
function withoutArguments(sql: Statement): string {
  const first = sql.search(/[(']/);
  return first < 0 ? sql : sql.slice(0, first) + (sql[first] === '(' ? '(?)' : '?');
}

/** Gives the command this text for as long as `work` runs. A tracer may have put a getter in its place. */
function withText<Result>(command: Command, sql: Statement, work: () => Result): Result {
  const shown = Object.getOwnPropertyDescriptor(command, 'sql') ?? {};
  Object.defineProperty(command, 'sql', { value: sql });
  try {
    return work();
  } finally {
    Object.defineProperty(command, 'sql', shown);
  }
}

/**
 * Sends a statement as it is, past the pool's options for formatting and parsing. `refusal` is asked at the moment
 * that the statement leaves the driver's queue.
 *
 * A tracer may record the command's text and its error, so both are without values. The whole statement is in the
 * command only while that writes its packet. A tracer's comment is left out, as it could exceed `max_allowed_packet`.
 */
export function send(connection: MySqlConnection, sql: Statement, refusal?: () => Error | undefined): Promise<Answer> {
  return new Promise((resolve, reject) => {
    let refused: Error | undefined;
    const done: QueryCallback = (error, results, fields) => {
      if (error) reject(refused ?? withoutValues(error));
      else resolve(answerOf(results, fields));
    };
    // A pool's own function wins over `false`, which is faster.
    const typeCast = typeof connection.config.typeCast === 'function' && asBuffer;
    const options = { sql: withoutArguments(sql), typeCast, rowsAsArray: true, nestTables: false };
    const { createQuery } = connection.constructor as Partial<ConnectionClass>;
    const command = createQuery?.(options, undefined, done, connection.config);
    if (typeof command?.start !== 'function') throw brokenHook('mysql2', 'a statement cannot be queued');
    const { start } = command;
    command.start = function (packet, on): unknown {
      // By this time a tracer has wrapped the callback. It ends its span there, so it is told of a refusal too.
      const { onResult = done } = this;
      refused = refusal?.();
      if (refused) {
        onResult(refused);
        return null;
      }
      this.onResult = (error, results, fields): void => onResult(error && withoutValues(error), results, fields);
      return withText(this, sql, () => start.call(this, packet, on));
    };
    connection.addCommand(command);
  });
}

/** For the few statements that read names and settings. A null is read as ''. */
export async function readTexts(connection: MySqlConnection, sql: Statement, timeoutMs: number): Promise<string[][]> {
  const { rows } = await answered(timeoutMs, send(connection, sql));
  return rows.map((row) => row.map((cell) => cell?.toString() ?? ''));
}
