export const TEXT = 'longblob';
export const INTEGER = 'bigint';
/** A time or a duration in milliseconds. */
export const MILLIS = 'double';
/** A list of records, of any total size. `eachRecord` reads it. */
export const LIST = 'longblob';

/** A stored procedure. The same definition creates it and tells `ProcedureCaller` the order of its parameters. */
export interface Procedure<Parameter extends string = string> {
  readonly name: string;
  /** The SQL type of each parameter, which may begin with `inout`. In the body, each name has the prefix `p_`. */
  readonly parameters: Readonly<Record<Parameter, string>>;
  /** Returns the body. `t` is the prefix of every table and procedure name. */
  readonly body: (t: string) => string;
}

export const procedure = <Parameter extends string>(
  name: string,
  parameters: Record<Parameter, string>,
  body: Procedure['body'],
): Procedure<Parameter> => ({ name, parameters, body });

/** The statements that drop and create a procedure. MySQL has no `create or replace procedure`. */
export function createProcedure(t: string, { name, parameters, body }: Procedure): string[] {
  const list = Object.entries(parameters).map(([parameter, type]) => type.replace(/\w+$/, `p_${parameter} $&`));
  return [
    `drop procedure if exists ${t}${name}`,
    `create procedure ${t}${name}(${list.join(', ')}) sql security invoker\nbegin${body(t)}\nend`,
  ];
}

/**
 * The statements that replace a procedure which may be in use. MariaDB does that in one step. On MySQL, a call that
 * falls between the two statements fails.
 */
export function replaceProcedure(t: string, procedure: Procedure): string[] {
  const [drop = '', create = ''] = createProcedure(t, procedure);
  return [`/*!80000 ${drop} */`, create.replace('create', 'create /*M! or replace */')];
}

/**
 * The last declarations of a block. They let a `select … into` find no row, and turn the warning that a list was cut
 * short into an error, so that part of a list is never taken for all of it.
 */
export const ERROR_HANDLERS = `
  declare continue handler for not found begin end;
  declare exit handler for 1260, 1301
    signal sqlstate 'EF002' set message_text = 'An Event Forge operation needs a larger max_allowed_packet.';`;

/** Written in full, because the session's `completion_type` changes what a plain COMMIT or ROLLBACK does. */
export const COMMIT = 'commit and no chain no release;';
export const ROLLBACK = 'rollback and no chain no release;';

/**
 * Begins a READ COMMITTED transaction, which takes no gap locks and gives each statement a fresh snapshot. The
 * session's own isolation level is not changed.
 */
export const BEGIN = 'set transaction isolation level read committed; start transaction;';
/** Begins a transaction whose reads share one snapshot, and lock nothing even in a SERIALIZABLE session. */
export const BEGIN_READ = 'set transaction isolation level repeatable read; start transaction read only;';

/** Saves, raises and restores the session's `group_concat_max_len`, which would otherwise cut lists short. */
export const CONCAT_LIMIT = {
  save: `
  declare v_concat_limit bigint unsigned default @@session.group_concat_max_len;`,
  raise: 'set session group_concat_max_len = 67108864;',
  restore: 'set session group_concat_max_len = v_concat_limit;',
};

interface Operation {
  readonly declare?: string;
  readonly begin?: string;
  readonly work: string;
  /** Selects the result. It runs after the commit, so that a client that is slow to read it holds no lock. */
  readonly reply?: string;
}

/** The body of a procedure that is one transaction, and leaves the session as it found it. */
export function operation({ declare = '', begin = BEGIN, work, reply = '' }: Operation): string {
  return `${declare} ${CONCAT_LIMIT.save}
  declare exit handler for sqlexception begin ${ROLLBACK} ${CONCAT_LIMIT.restore} resignal; end;
  ${CONCAT_LIMIT.raise}
  begin ${ERROR_HANDLERS}
    ${begin} ${work}
    ${COMMIT} ${reply}
  end;
  ${CONCAT_LIMIT.restore}`;
}
