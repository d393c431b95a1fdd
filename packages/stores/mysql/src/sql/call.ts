import { randomUUID } from 'node:crypto';
import { InvalidInputError } from '../../../../core/src/index.js';
import type { Database, QueryOptions } from '../connection/database.js';
import type { QueryResult, Statement } from '../connection/send.js';
import { CONTINUED } from './fragments.js';
import type { Procedure } from './procedure.js';
import { stage } from './procedures/helpers.js';
import type { Value } from './record.js';

/** An encoded record, or a function that encodes it, so that a long list need not be in memory all at once. */
export type ListRecord = string | (() => string);

/**
 * A procedure's arguments, by name. An array is sent as a list of records, and a procedure has at most one such list.
 */
export type Arguments<Parameter extends string> = Readonly<Partial<Record<Parameter, Value | readonly ListRecord[]>>>;

export interface CallOptions<Transaction> extends QueryOptions {
  readonly transaction?: Transaction | null;
}

/** Room for the syntax around a list's literal, for the id of its next part, and for the call that stages a part. */
const LIST_OVERHEAD_BYTES = 400;

/** Writes a value as an SQL literal that means the same under every `sql_mode` and character set. */
function literal(value: Value): string {
  if (value === null || value === undefined) return 'null';
  if (typeof value === 'boolean') return value ? '1' : '0';
  if (typeof value === 'number') return String(Math.max(Math.min(value, 2 ** 53), -(2 ** 53)));
  if (typeof value === 'string' && /^[\w:,.-]+$/.test(value)) return `'${value}'`;
  return value.length === 0 ? "x''" : `from_base64('${Buffer.from(value).toString('base64')}')`;
}

const isList = (value: unknown): value is readonly ListRecord[] => Array.isArray(value);
const textOf = (record: ListRecord): string => (typeof record === 'string' ? record : record());
const bytes = (list: readonly ListRecord[]): Buffer => Buffer.from(list.map(textOf).join(''), 'latin1');

/** Groups records into parts of at most `room` bytes. */
function split(records: readonly ListRecord[], room: number): ListRecord[][] {
  let part: ListRecord[] = [];
  const parts = [part];
  let used = 0;
  for (const record of records) {
    const { length } = textOf(record);
    if (length > room) {
      throw new InvalidInputError(
        'payload',
        `takes ${length} bytes with its other fields, but the server's max_allowed_packet leaves room for ${room}. ` +
          'Send a reference to the data, or raise that and restart the app.',
      );
    }
    if (used + length > room) {
      parts.push((part = []));
      used = 0;
    }
    part.push(record);
    used += length;
  }
  return parts;
}

/** Calls the store's procedures. */
export class ProcedureCaller<Transaction> {
  constructor(private readonly database: Database<Transaction>) {}

  /**
   * Calls a procedure. If its list is too long for one packet, all parts but the first are stored in the table `staged`
   * beforehand. The procedure reads them from there, so the call is still atomic.
   */
  async call<Parameter extends string>(
    procedure: Procedure<Parameter>,
    args: NoInfer<Arguments<Parameter>>,
    options: CallOptions<Transaction> = {},
  ): Promise<QueryResult> {
    const { transaction = null } = options;
    const send = (sql: Statement): Promise<QueryResult> =>
      transaction === null ? this.database.query(sql, options) : this.database.queryIn(transaction, sql);
    const name = (Object.keys(procedure.parameters) as Parameter[]).find((parameter) => isList(args[parameter]));
    if (name === undefined) return send(this.statement(procedure, args));

    const rest = this.statement(procedure, { ...args, [name]: null }).length + LIST_OVERHEAD_BYTES;
    // Base64 takes four bytes for every three.
    const room = Math.floor(((this.database.maxStatementBytes - rest) * 3) / 4);
    const [first = [], ...others] = split(args[name] as readonly ListRecord[], room);
    let next = '';
    for (const part of others.reverse()) {
      const id = randomUUID();
      await send(this.statement(stage, { alone: transaction === null, id, part: bytes([...part, next]) }));
      next = CONTINUED + id;
    }
    return send(this.statement(procedure, { ...args, [name]: bytes([...first, next]) }));
  }

  statement<Parameter extends string>(
    { name, parameters }: Procedure<Parameter>,
    args: NoInfer<Arguments<Parameter>>,
  ): Statement {
    const values = (Object.keys(parameters) as Parameter[]).map((parameter) => {
      const value: Value | readonly ListRecord[] = args[parameter];
      return literal(isList(value) ? bytes(value) : value);
    });
    return `call ${this.database.name(name)}(${values.join()})`;
  }
}
