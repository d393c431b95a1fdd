/** The parts of `pg` that the store uses, typed by shape so that neither it nor its typings are imported. */

/** The result of a statement whose columns are all text, read as arrays. */
export interface PgResult {
  readonly rows: readonly (readonly (string | null)[])[];
}

interface PgQueryConfig {
  readonly text: string;
  readonly name?: string;
  readonly values: readonly unknown[];
  readonly rowMode: 'array';
}

export interface PgQuery {
  text: string;
  name?: string;
  submit(connection: unknown): Error | null;
}

export interface PgQueryClass {
  new (
    config: PgQueryConfig | string,
    values: readonly unknown[],
    callback: (error: Error | null, result: PgResult) => void,
  ): PgQuery;
  readonly prototype: PgQuery;
}

/** A message of the wire protocol. */
export interface PgMessage {
  readonly status?: string;
  readonly text?: string;
  readonly code?: string;
  readonly fields?: readonly unknown[];
}

type PgMessageName = 'readyForQuery' | 'commandComplete' | 'errorMessage' | 'dataRow';

export interface PgClient {
  query(config: PgQueryConfig): Promise<PgResult>;
  query(config: string | { text: string; query_timeout: number }): Promise<{ rows: Record<string, unknown>[] }>;
  query(query: PgQuery): unknown;
  /** `I` outside a transaction, `T` inside one, `E` inside one that has failed. */
  getTransactionStatus(): string | null;
  connect(): Promise<unknown>;
  end(): Promise<void>;
  unref(): void;
  listeners(event: 'error'): unknown[];
  setMaxListeners(count: number): unknown;
  on(event: 'error' | 'drain' | 'end', listener: () => void): unknown;
  on(event: 'notification', listener: (notification: { payload?: string }) => void): unknown;
  off(event: 'error' | 'drain' | 'end', listener: () => void): unknown;
  readonly processID?: number;
  readonly pipeline?: boolean;
  readonly readyForQuery?: boolean;
  readonly _connecting?: boolean;
  readonly connection: {
    readonly stream: {
      readonly destroyed: boolean;
      destroy(): void;
      on(event: 'data', listener: (chunk: Buffer) => void): unknown;
      off(event: 'data', listener: (chunk: Buffer) => void): unknown;
    };
    on(event: PgMessageName, listener: (message: PgMessage) => void): unknown;
    off(event: PgMessageName, listener: (message: PgMessage) => void): unknown;
    listenerCount(event: PgMessageName): number;
  };
}

export interface PgPooledClient extends PgClient {
  release(): void;
}

export interface PgPool {
  connect(): Promise<PgPooledClient>;
  on(event: 'error' | 'acquire', listener: (client: PgClient) => void): unknown;
  off(event: 'error' | 'acquire', listener: (client: PgClient) => void): unknown;
  listeners(event: 'connect'): ((client: PgClient) => unknown)[];
  readonly ending: boolean;
  readonly options: {
    readonly onConnect?: (client: PgClient) => unknown;
    readonly connectionTimeoutMillis?: number;
    readonly max?: number;
  };
  readonly _clients?: readonly PgClient[];
  readonly Client: new (options: object) => PgClient;
  /**
   * Not a method of pg's pool. An adapter for another kind of pool has it when its connection settings are not in
   * `options` and may have to be fetched.
   */
  clientSettings?(): Promise<object>;
}
