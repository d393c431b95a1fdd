import { spawn, type SpawnOptions } from 'node:child_process';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { ScratchFolder } from './scratch-folder.js';
import { until } from './until.js';

export interface ServerProcessOptions extends Pick<SpawnOptions, 'env' | 'uid' | 'gid'> {
  /** The signal that ends the server at once if its owner dies first. Default SIGKILL. */
  abandonSignal?: NodeJS.Signals;
}

const START_TIMEOUT_MS = 90_000;
const LOG_TAIL_CHARACTERS = 4000;

/** A program in a scratch folder. It has its own process group, so a terminal's Ctrl-C does not reach it. */
export class ServerProcess {
  readonly pid: number | undefined;
  private readonly name: string;
  private readonly logFile: string;
  private readonly ended: Promise<void>;
  private outcome: number | string | undefined;

  constructor(folder: ScratchFolder, command: string, args: string[], options: ServerProcessOptions = {}) {
    const { abandonSignal = 'SIGKILL', ...spawnOptions } = options;
    this.name = basename(command);
    // The log is a file, because a pipe would stall the server whenever this process is busy or frozen.
    this.logFile = join(folder.path, `${this.name}.log`);
    const log = openSync(this.logFile, 'w');
    const child = spawn(command, args, {
      ...spawnOptions,
      cwd: folder.path,
      detached: true,
      stdio: ['ignore', log, log],
    });
    closeSync(log);

    this.pid = child.pid;
    const unwatch = child.pid === undefined ? undefined : folder.watch(child.pid, abandonSignal);
    this.ended = new Promise((resolve) => {
      const end = (outcome: number | string): void => {
        this.outcome = outcome;
        unwatch?.();
        resolve();
      };
      child.once('exit', (code, signal) => {
        end(code ?? String(signal));
      });
      child.once('error', (error) => {
        end(error.message);
      });
    });
  }

  get running(): boolean {
    return this.outcome === undefined;
  }

  /** Waits until `isReady` says so. Rejects with the server's log if it ends first. */
  async ready(isReady: () => Promise<boolean>): Promise<void> {
    await until(async () => !this.running || (await isReady()), {
      timeoutMs: START_TIMEOUT_MS,
      intervalMs: 50,
      what: `${this.name} to start`,
    });
    if (!this.running) throw this.failure();
  }

  /** Waits for a one-off command, and resolves to its output. Rejects with that if it fails. */
  async succeeded(): Promise<string> {
    await this.ended;
    if (this.outcome !== 0) throw this.failure();
    return readFileSync(this.logFile, 'utf8');
  }

  /** Signals the process group and waits for its leader to end. */
  async end(signal: NodeJS.Signals): Promise<void> {
    if (this.running && this.pid !== undefined) process.kill(-this.pid, signal);
    await this.ended;
  }

  private failure(): Error {
    const log = readFileSync(this.logFile, 'utf8').slice(-LOG_TAIL_CHARACTERS);
    return new Error(`${this.name} ended (${String(this.outcome)}):\n${log}`);
  }
}
