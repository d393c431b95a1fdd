import { spawn, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { main } from '../src/main.js';

const loader = new URL('../../../../libs/run-typescript/src/register.js', import.meta.url).href;
const bin = fileURLToPath(new URL('../src/bin.ts', import.meta.url));

/** Starts the command from source. */
export const COMMAND = [process.execPath, '--import', loader, bin] as const;

export interface Ended {
  code: number | null;
  stdout: string;
  stderr: string;
  /** Standard output, parsed. */
  readonly json: any;
}

/** The process gets no variable but those given, so it can reach no database but the test's. */
export function start(args: string[], env: NodeJS.ProcessEnv = {}): ChildProcessWithoutNullStreams {
  return spawn(COMMAND[0], [...COMMAND.slice(1), ...args], { env });
}

const result = (code: number | null, stdout: string, stderr: string) =>
  Object.defineProperty({ code, stdout, stderr }, 'json', { get: () => JSON.parse(stdout) }) as Ended;

export function ended(child: ChildProcessWithoutNullStreams): Promise<Ended> {
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'] as const)
    child[name].setEncoding('utf8').on('data', (part: string) => (output[name] += part));
  return new Promise((resolve, reject) => {
    child.once('error', reject).once('close', (code) => resolve(result(code, output.stdout, output.stderr)));
  });
}

/** Runs the command in this process, which saves a second a time. Signals, pipes and terminals need `start`. */
export async function eventForge(args: string[], env: NodeJS.ProcessEnv = {}, input = ''): Promise<Ended> {
  const [stdout, stderr] = [new PassThrough(), new PassThrough()];
  const output = Promise.all([text(stdout), text(stderr)]);
  const code = await main(args, { env, stdin: Readable.from([input]), stdout, stderr } as never);
  for (const stream of [stdout, stderr]) stream.end();
  return result(code, ...(await output));
}
