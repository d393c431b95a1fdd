import { oneOf, optional, text, type Reader } from '../../../../core/src/internal.js';
import { secretObject } from '../../../../kit/src/internal.js';
import type { DatabaseSettings } from '../stores/settings.js';
import { ConfigFile, unread } from './config-file.js';

export interface DatabaseConfig extends DatabaseSettings {
  /** Only the relay heeds it. */
  readonly migrations?: 'run' | 'verify';
}

export interface Config {
  readonly database: DatabaseConfig;
  readonly file: ConfigFile;
}

const readText = optional(text(Infinity));
const readFields = optional(
  secretObject({ url: unread, schema: unread, tablePrefix: unread, keyPrefix: unread, migrations: unread }),
);

/** Each field is read when it is asked for, so one that a flag overrides needs no variable. */
function configOf(file: ConfigFile): Config {
  const fields = file.read('database', readFields);
  const field = <Value>(name: keyof DatabaseConfig, reader: Reader<Value>): Value =>
    file.check(() => file.filled(reader)(fields?.[name], `database.${name}`));
  const database: DatabaseConfig = {
    get url() {
      return field('url', readText);
    },
    get schema() {
      return field('schema', readText);
    },
    get tablePrefix() {
      return field('tablePrefix', readText);
    },
    get keyPrefix() {
      return field('keyPrefix', readText);
    },
    get migrations() {
      return field('migrations', optional(oneOf('run', 'verify')));
    },
  };
  return { database, file };
}

/** Parses a config file and reads its `database`. Pipelines, and their secrets, are left alone. */
export async function loadConfig(path: string, env: NodeJS.ProcessEnv): Promise<Config> {
  return configOf(await ConfigFile.load(path, env));
}
