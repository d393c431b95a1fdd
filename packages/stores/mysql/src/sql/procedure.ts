export const TEXT = 'longblob';
export const INTEGER = 'bigint';
/** A time or a duration in milliseconds. */
export const MILLIS = 'double';
/** Records, of any total size: see `eachRecord`. */
export const LIST = 'longblob';

export interface Procedure<Parameter extends string = string> {
  readonly name: string;
  /** In SQL, each has the prefix `p_`. A type may begin with `inout`. */
  readonly parameters: Readonly<Record<Parameter, string>>;
  /** Takes the prefix of all names. */
  readonly body: (t: string) => string;
}

export const procedure = <Parameter extends string>(
  name: string,
  parameters: Record<Parameter, string>,
  body: Procedure['body'],
): Procedure<Parameter> => ({ name, parameters, body });

/** MySQL has no `create or replace procedure`. */
export function createProcedure(t: string, { name, parameters, body }: Procedure): string[] {
  const list = Object.entries(parameters).map(([parameter, type]) => type.replace(/\w+$/, `p_${parameter} $&`));
  return [
    `drop procedure if exists ${t}${name}`,
    `create procedure ${t}${name}(${list.join(', ')}) sql security invoker\nbegin${body(t)}\nend`,
  ];
}

/** MariaDB replaces a procedure in one step. On MySQL, a call that falls between the two statements fails. */
export function replaceProcedure(t: string, procedure: Procedure): string[] {
  const [drop = '', create = ''] = createProcedure(t, procedure);
  return [`/*!80000 ${drop} */`, create.replace('create', 'create /*M! or replace */')];
}

/** Ends the declarations of a block. A list that was cut short must never be taken for the whole. */
export const HANDLERS = `
  declare continue handler for not found begin end;
  declare exit handler for 1260, 1301
    signal sqlstate 'EF002' set message_text = 'An Event Forge operation needs a larger max_allowed_packet.';`;

/** Spelt out, because `completion_type` changes what the short forms do. */
export const COMMIT = 'commit and no chain no release;';
export const ROLLBACK = 'rollback and no chain no release;';

/** Takes no gap locks, and gives each statement a fresh snapshot. It holds for this one transaction. */
export const BEGIN = 'set transaction isolation level read committed; start transaction;';
/** One snapshot for several reads, which lock nothing even in a SERIALIZABLE session. */
export const BEGIN_READ = 'set transaction isolation level repeatable read; start transaction read only;';

/** The session's `group_concat_max_len` would cut lists short, so it is set aside meanwhile. */
export const SESSION = {
  save: `
  declare v_concat_limit bigint unsigned default @@session.group_concat_max_len;`,
  relax: 'set session group_concat_max_len = 67108864;',
  restore: 'set session group_concat_max_len = v_concat_limit;',
};

interface Operation {
  readonly declare?: string;
  readonly begin?: string;
  readonly work: string;
  /** Runs after the commit, so that a client that does not read it holds no lock. */
  readonly reply?: string;
}

/** The body of a procedure that is one transaction, and leaves the session as it found it. */
export function operation({ declare = '', begin = BEGIN, work, reply = '' }: Operation): string {
  return `${declare} ${SESSION.save}
  declare exit handler for sqlexception begin ${ROLLBACK} ${SESSION.restore} resignal; end;
  ${SESSION.relax}
  begin ${HANDLERS}
    ${begin} ${work}
    ${COMMIT} ${reply}
  end;
  ${SESSION.restore}`;
}
