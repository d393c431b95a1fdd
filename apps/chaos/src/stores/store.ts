import type { MessageStore } from 'event-forge/core';

/** Runs one statement, in which each `?` stands for a value. */
export type Sql = <Row>(text: string, values?: readonly unknown[]) => Promise<Row[]>;

export interface Server {
  readonly url: string;
  /** Ends it with no shutdown, so that the next start runs crash recovery. */
  crash(): Promise<void>;
  restart(): Promise<void>;
  stop(): Promise<void>;
}

/** A pool of connections. */
export interface Database {
  readonly sql: Sql;
  /** For a transaction of one of the two repositories. */
  sqlIn(transaction: unknown): Sql;
  outbox(): MessageStore;
  inbox(): MessageStore;
  end(): Promise<void>;
}

/** Everything that differs between the stores. The rest of the run uses SQL that all of them accept. */
export interface Store {
  /** A private server that is as durable as its defaults make it. */
  start(): Promise<Server>;
  /** A replica has a `timeoutMs`, after which the pool and the repositories give up on a silent server. */
  connect(url: string, timeoutMs?: number): Database;
  /** The URL with which a replica connects, so that `inTransaction` can name it. */
  urlFor(replica: string, url: string, sql: Sql): Promise<string>;
  /** Selects the `name` of each replica that is between two statements of a transaction. */
  readonly inTransaction: string;
  /**
   * Creates `effects`, of these columns and a rising `place`. Also the view `runs`: for each transaction and each
   * `message_key` that it wrote, when it `began` and when it `ended`, as the server has recorded them.
   */
  effects(columns: string): readonly string[];
  /** Queries of the store's own tables, by title. A run that is cut short prints their rows. */
  readonly stateQueries?: Readonly<Record<string, string>>;
}

/** As many `?` as there are values. */
export const marks = (values: readonly unknown[]): string => values.map(() => '?').join();

/** Inserts the rows in their order, in one statement. */
export async function insert(sql: Sql, into: string, rows: readonly (readonly unknown[])[]): Promise<void> {
  if (rows.length > 0)
    await sql(`insert into ${into} values ${rows.map((row) => `(${marks(row)})`).join()}`, rows.flat());
}
