import { randomUUID } from 'node:crypto';
import { InvalidInputError } from '../../../../core/src/index.js';
import type { Database, QueryOptions } from '../connection/database.js';
import type { Answer, Statement } from '../connection/send.js';
import { CONTINUED } from './fragments.js';
import type { Procedure } from './procedure.js';
import { stage } from './procedures/helpers.js';
import type { Value } from './record.js';

/** An encoded record, or a function that encodes it, so that a long list need not be in memory all at once. */
export type ListRecord = string | (() => string);

/** An array is a list of records. A procedure has at most one. */
export type Arguments<Parameter extends string> = Readonly<Partial<Record<Parameter, Value | readonly ListRecord[]>>>;

export interface CallOptions<Transaction> extends QueryOptions {
  readonly transaction?: Transaction | null;
}

/** For a list's literal, the pointer to its next part, and the call that stages a part. */
const LIST_OVERHEAD_BYTES = 400;

/** Reads the same under every `sql_mode` and character set. */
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
export class Caller<Transaction> {
  constructor(private readonly database: Database<Transaction>) {}

  /** With a list that is too long for a packet, all parts but the first are staged, so the one call stays atomic. */
  async call<Parameter extends string>(
    procedure: Procedure<Parameter>,
    args: NoInfer<Arguments<Parameter>>,
    options: CallOptions<Transaction> = {},
  ): Promise<Answer> {
    const { transaction = null } = options;
    const send = (sql: Statement): Promise<Answer> =>
      transaction === null ? this.database.query(sql, options) : this.database.queryIn(transaction, sql);
    const name = (Object.keys(procedure.parameters) as Parameter[]).find((parameter) => isList(args[parameter]));
    if (name === undefined) return send(this.statement(procedure, args));

    const rest = this.statement(procedure, { ...args, [name]: null }).length + LIST_OVERHEAD_BYTES;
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
