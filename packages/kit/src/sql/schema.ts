import { ConfigurationError, StoreUnavailableError, type Logger } from '../../../core/src/index.js';
import { errorLine } from '../../../core/src/internal.js';

export const MIGRATION_TIMEOUT_MS = 3_600_000;

/** A store's tables, as seen over one connection. */
export interface Schema {
  readonly name: string;
  /** The version that this release's code needs. */
  readonly needed: number;
  /** The command that migrates it. */
  readonly command: string;
  /** The page that lists the rights it takes. */
  readonly page: string;
  /**
   * The version found (0 for none), and the lowest version whose code still runs on it. Throws `ConfigurationError`
   * for a server or database that will not do.
   */
  read(): Promise<{ readonly version: number; readonly oldestCode: number }>;
  /** Whether the server refused a statement for lack of a right. */
  isAboutRights(error: unknown): boolean;
  /** Applies what is missing. Replicas that call it together take turns. */
  migrate(): Promise<unknown>;
}

export async function usableVersion(schema: Schema): Promise<number> {
  const { version, oldestCode } = await schema.read();
  if (oldestCode <= schema.needed) return version;
  throw new ConfigurationError(
    `Schema ${schema.name} is at version ${version}, too new for this event-forge, which knows version ` +
      `${schema.needed}. Run: npm install event-forge, at the release that migrated it or the one before.`,
  );
}

export async function migrateOrVerify(schema: Schema, mode: 'run' | 'verify', logger: Logger): Promise<void> {
  const { name, needed, page } = schema;
  const command = `${schema.command} (or add EventForgeMigration to your TypeORM migrations)`;
  try {
    const found = await usableVersion(schema);
    if (found >= needed) return;
    if (mode === 'verify') {
      throw new ConfigurationError(
        `Schema ${name} is at version ${found}, but version ${needed} is needed. Run: ${command}`,
      );
    }
    await schema.migrate();
    logger.log(`Schema ${name} is now at version ${needed}.`);
  } catch (error) {
    if (error instanceof ConfigurationError || error instanceof StoreUnavailableError) throw error;
    const advice = schema.isAboutRights(error)
      ? `Grant this role the rights that ${page} lists, or have one that has them run`
      : 'Once that is mended, start again or run';
    throw new ConfigurationError(
      `Schema ${name} could not be read or migrated: ${errorLine(error)}. ${advice}: ${command}`,
      { cause: error },
    );
  }
}
