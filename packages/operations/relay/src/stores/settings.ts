/** The settings that separate two installations in one database. Each kind of store uses exactly one of them. */
export const NAMESPACES = {
  schema: { flag: '--schema', variable: 'EVENT_FORGE_SCHEMA' },
  tablePrefix: { flag: '--table-prefix', variable: 'EVENT_FORGE_TABLE_PREFIX' },
  keyPrefix: { flag: '--key-prefix', variable: 'EVENT_FORGE_KEY_PREFIX' },
  collectionPrefix: { flag: '--collection-prefix', variable: 'EVENT_FORGE_COLLECTION_PREFIX' },
} as const;

export type Namespace = keyof typeof NAMESPACES;

type Namespaces = Readonly<Partial<Record<Namespace, string>>>;

export interface DatabaseSettings extends Namespaces {
  readonly url?: string;
}

/** The command's options that choose a database. */
export interface DatabaseFlags extends Namespaces {
  readonly databaseUrl?: string;
}

/** The command's flags and environment variables, which take precedence over the config file. */
export interface Overrides {
  readonly flags: DatabaseFlags;
  readonly env: NodeJS.ProcessEnv;
}

/**
 * Treats an empty environment variable as unset. Do not use it for a flag: an empty flag must not make a command fall
 * back to another database.
 */
export const nonEmpty = (value: string | undefined): string | undefined => (value === '' ? undefined : value);

/** Takes each setting from the flags, else from the environment, else from the config file. */
export function overrideDatabase(file: DatabaseSettings | undefined, { flags, env }: Overrides): DatabaseSettings {
  const pick = (name: Namespace): string | undefined =>
    flags[name] ?? nonEmpty(env[NAMESPACES[name].variable]) ?? file?.[name];
  return {
    url: flags.databaseUrl ?? nonEmpty(env.DATABASE_URL) ?? file?.url,
    schema: pick('schema'),
    tablePrefix: pick('tablePrefix'),
    keyPrefix: pick('keyPrefix'),
    collectionPrefix: pick('collectionPrefix'),
  };
}
