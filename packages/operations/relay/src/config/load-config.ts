import { oneOf, optional, text, type Reader } from '../../../../core/src/internal.js';
import { secretObject } from '../../../../kit/src/internal.js';
import type { DatabaseSettings } from '../stores/settings.js';
import { ConfigFile, unchecked } from './config-file.js';

export interface DatabaseConfig extends DatabaseSettings {
  /** Used only by the relay. Of the other commands, only `migrate` changes the schema. */
  readonly migrations?: 'run' | 'verify';
}

export interface Config {
  readonly database: DatabaseConfig;
  readonly file: ConfigFile;
}

const readText = optional(text(Infinity));
const readFields = optional(
  secretObject({
    url: unchecked,
    schema: unchecked,
    tablePrefix: unchecked,
    keyPrefix: unchecked,
    collectionPrefix: unchecked,
    migrations: unchecked,
  }),
);

/** Each field of `database` is a getter, so a field that a flag overrides does not need its variable to be set. */
function configOf(file: ConfigFile): Config {
  const fields = file.read('database', readFields);
  const field = <Value>(name: keyof DatabaseConfig, reader: Reader<Value>): Value =>
    file.check(() => file.withVariables(reader)(fields?.[name], `database.${name}`));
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
    get collectionPrefix() {
      return field('collectionPrefix', readText);
    },
    get migrations() {
      return field('migrations', optional(oneOf('run', 'verify')));
    },
  };
  return { database, file };
}

/** Parses a config file and reads its `database` section. Pipelines are not read, so their secrets need not be set. */
export async function loadConfig(path: string, env: NodeJS.ProcessEnv): Promise<Config> {
  return configOf(await ConfigFile.load(path, env));
}
