import type { Verdict } from '../../../../kit/src/internal.js';
import type { PgClient } from '../connection/pg-shapes.js';
import type { PostgresSettings } from '../options.js';

/** What a check works with. */
export interface Examination {
  readonly settings: PostgresSettings;
  readonly client: PgClient;
  /** Opens a further connection. */
  readonly connect: () => Promise<PgClient>;
  /** The first row of a query. */
  readonly read: <Row>(sql: string) => Promise<Row | null>;
}

export type Check = (examination: Examination) => Verdict | Promise<Verdict>;
