/** What tells apart two installations in one database. Each kind of store has one of them. */
export const NAMESPACES = {
  schema: { flag: '--schema', variable: 'EVENT_FORGE_SCHEMA' },
  tablePrefix: { flag: '--table-prefix', variable: 'EVENT_FORGE_TABLE_PREFIX' },
  keyPrefix: { flag: '--key-prefix', variable: 'EVENT_FORGE_KEY_PREFIX' },
} as const;

export type Namespace = keyof typeof NAMESPACES;

type Namespaces = Readonly<Partial<Record<Namespace, string>>>;

export interface GlobalFlags extends Namespaces {
  readonly databaseUrl?: string;
  readonly config?: string;
  readonly json?: boolean;
}

export interface DatabaseSettings extends Namespaces {
  readonly url?: string;
}

/** An empty variable counts as unset. An empty flag does not: it must not send a command to another database. */
const variable = (value: string | undefined): string | undefined => (value === '' ? undefined : value);

export const configPath = (flags: GlobalFlags, env: NodeJS.ProcessEnv): string | undefined =>
  flags.config ?? variable(env.EVENT_FORGE_CONFIG);

/** Flags beat the environment, which beats the config file. */
export function overrideDatabase(
  file: DatabaseSettings | undefined,
  flags: GlobalFlags,
  env: NodeJS.ProcessEnv,
): DatabaseSettings {
  const pick = (name: Namespace): string | undefined =>
    flags[name] ?? variable(env[NAMESPACES[name].variable]) ?? file?.[name];
  return {
    url: flags.databaseUrl ?? variable(env.DATABASE_URL) ?? file?.url,
    schema: pick('schema'),
    tablePrefix: pick('tablePrefix'),
    keyPrefix: pick('keyPrefix'),
  };
}
