import { spawn, type ChildProcess } from 'node:child_process';
import { resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { until } from '../../local-server/src/index.js';

export interface ProgramOptions {
  args?: string[];
  /** Added to this process's environment. `undefined` removes a variable. */
  env?: NodeJS.ProcessEnv;
  /** Large ES module packages that it imports. Loaded before the TypeScript loader is, they take half the time. */
  preload?: readonly string[];
  /** The path of the Node.js to run it with. Default: the one that is running. */
  node?: string;
}

export interface Exit {
  code: number | null;
  signal: NodeJS.Signals | null;
}

const root = fileURLToPath(new URL('../../../', import.meta.url));
const loader = new URL('../../run-typescript/src/register.js', import.meta.url).href;

/** Runs a TypeScript file, given as a URL or a path from the repository's root, in a Node process of its own. */
export function runTypeScript(file: string | URL, options: ProgramOptions = {}): Program {
  const { args = [], env, preload = [], node = process.execPath } = options;
  const path = typeof file === 'string' ? resolve(root, file) : fileURLToPath(file.href);
  const imports = [...preload, loader].map((specifier) => `--import=${specifier}`);
  // Node parses the extra certificates at every start, and these programs talk only to test servers.
  const variables = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...env };
  return new Program(spawn(node, [...imports, path, ...args], { env: variables }));
}

export class Program {
  /** Standard output and standard error so far. */
  readonly lines: string[] = [];
  /** Resolves once the process has ended and `lines` is complete. */
  readonly exited: Promise<Exit>;
  private ended = false;

  constructor(private readonly child: ChildProcess) {
    for (const input of [child.stdout, child.stderr]) {
      if (input) createInterface({ input }).on('line', (line) => this.lines.push(line));
    }
    child.on('error', (error) => this.lines.push(String(error)));
    this.exited = new Promise((resolve) => {
      child.once('close', (code, signal) => {
        this.ended = true;
        resolve({ code, signal });
      });
    });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  get running(): boolean {
    return !this.ended;
  }

  /** The first line, past or future, that matches. Rejects with all output if the process ends without one. */
  async waitForLine(pattern: string | RegExp, { timeoutMs = 25_000 }: { timeoutMs?: number } = {}): Promise<string> {
    const find = (): string | undefined =>
      this.lines.find((line) => (typeof pattern === 'string' ? line.includes(pattern) : line.search(pattern) >= 0));
    await until(() => this.ended || find() !== undefined, { timeoutMs }).catch(() => undefined);
    const line = find();
    if (line !== undefined) return line;
    const when = this.ended ? 'before the program ended' : `within ${timeoutMs} ms`;
    throw new Error(`No line matched ${String(pattern)} ${when}. Output:\n${this.lines.join('\n')}`);
  }

  /** Sends the signal and waits for the process to end. Harmless if it already has. */
  kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<Exit> {
    this.child.kill(signal);
    // A frozen process would never act on a signal that it handles.
    this.resume();
    return this.exited;
  }

  /** Freezes the process with SIGSTOP. */
  freeze(): void {
    this.child.kill('SIGSTOP');
  }

  /** Lets a frozen process go on, with SIGCONT. */
  resume(): void {
    this.child.kill('SIGCONT');
  }
}
