import type { Verdict } from '../../../../kit/src/internal.js';
import type { MySqlConnection } from '../connection/mysql2-shapes.js';
import type { MySqlSettings } from '../options.js';

/** What a check works with. */
export interface Examination {
  readonly settings: MySqlSettings;
  readonly connection: MySqlConnection;
  readonly read: (sql: string) => Promise<string[][]>;
  /** The session's settings, by name. MySQL and MariaDB each lack some of the other's. */
  readonly variables: Readonly<Partial<Record<string, string>>>;
}

export type Check = (examination: Examination) => Verdict | Promise<Verdict>;
