import type { Command } from 'commander';
import type { Logger } from '../../../core/src/index.js';
import { EventForgeAdmin, type BoxAdmin } from '../../admin/src/index.js';
import { readBoxName } from '../../admin/src/internal.js';
import {
  connectStore,
  importConfig,
  nonEmpty,
  overrideDatabase,
  type DatabaseFlags,
  type DatabaseSettings,
  type Migrations,
  type StoreConnection,
} from '../../relay/src/internal.js';
import { CommandError, EXIT } from './exit.js';
import type { Terminal } from './terminal/terminal.js';

/** The options that every command takes. */
interface GlobalFlags extends DatabaseFlags {
  readonly config?: string;
  readonly json?: boolean;
}

const configPath = (flags: GlobalFlags, env: NodeJS.ProcessEnv): string | undefined =>
  flags.config ?? nonEmpty(env.EVENT_FORGE_CONFIG);

export const noBoxesMessage = ({ location }: StoreConnection): string =>
  `${location} has no boxes. If it should, check the database URL, and the schema or prefix.`;

/** Adds one command to `program`, which is the root command or a group such as `dead-letters`. */
export type DefineCommand = (program: Command, cli: Cli) => void;

/** Gives a command its flags, its terminal and the store. Nothing connects until a command asks for the store. */
export class Cli {
  /** A command sets this to fail after it has printed its result. To fail with only a message, throw `CommandError`. */
  exitCode: number = EXIT.ok;
  private connection: StoreConnection | undefined;
  private opened: EventForgeAdmin | undefined;

  constructor(
    private readonly program: Command,
    readonly terminal: Terminal,
    readonly env: NodeJS.ProcessEnv,
  ) {}

  get flags(): GlobalFlags {
    return this.program.opts();
  }

  /** The path of the config file, for commands that require one. Throws if none is named. */
  configPath(): string {
    const path = configPath(this.flags, this.env);
    if (path !== undefined) return path;
    throw new CommandError(EXIT.usage, 'Name a config file, with --config or EVENT_FORGE_CONFIG.');
  }

  async database(): Promise<DatabaseSettings> {
    const { flags, env } = this;
    const path = configPath(flags, env);
    if (path === undefined) return overrideDatabase(undefined, this);
    const { loadConfig } = await importConfig();
    return overrideDatabase((await loadConfig(path, env)).database, this);
  }

  /** Creates the store, once. By default it only verifies the schema; no command but `migrate` may pass `'run'`. */
  async connect(migrations?: Migrations): Promise<StoreConnection> {
    return (this.connection ??= await connectStore(await this.database(), migrations));
  }

  async admin(migrations?: Migrations, logger?: Logger): Promise<EventForgeAdmin> {
    return (this.opened ??= new EventForgeAdmin({ repository: (await this.connect(migrations)).store, logger }));
  }

  /** The box that `--box` names, or else all boxes. A name that the store does not know is refused as a likely typo. */
  async boxes(given: string | undefined): Promise<BoxAdmin[]> {
    const wanted = given === undefined ? undefined : readBoxName(given, '--box');
    const admin = await this.admin();
    const connection = await this.connect();
    const known = (await admin.boxes()).map(({ box }) => box);
    if (wanted === undefined && known.length === 0) this.terminal.note(noBoxesMessage(connection));
    if (wanted === undefined) return known.map((name) => admin.box(name));
    if (known.includes(wanted)) return [admin.box(wanted)];
    const others = known.join(', ') || 'none';
    throw new CommandError(EXIT.notFound, `${connection.location} has no box ${wanted}. It has: ${others}.`);
  }

  /** Like `boxes`, but `--box` is required if the store has several. It is for commands that must act on only one. */
  async oneBox(given: string | undefined): Promise<BoxAdmin> {
    const boxes = await this.boxes(given);
    const [only, another] = boxes;
    if (!only) throw new CommandError(EXIT.notFound, 'There is no box to work on.');
    if (!another) return only;
    throw new CommandError(EXIT.usage, `Give --box, with one of: ${boxes.map(({ box }) => box).join(', ')}.`);
  }

  /** Prints a command's result: `value` as JSON with `--json`, and otherwise the lines. */
  async report(value: unknown, lines: () => readonly string[]): Promise<void> {
    await (this.flags.json ? this.terminal.json(value) : this.terminal.print(lines()));
  }

  async close(): Promise<void> {
    this.terminal.endProgress();
    await this.opened?.close();
    await this.connection?.close();
  }
}
