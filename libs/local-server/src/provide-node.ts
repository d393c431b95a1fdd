import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const run = promisify(execFile);
const cache = fileURLToPath(new URL('../../../node_modules/.cache/', import.meta.url));

/** The path of a Node of this major version: the one that is running, or `NODE_<major>`, or else conda-forge's. */
export async function provideNode(major: number): Promise<string> {
  if (process.version.startsWith(`v${major}.`)) return process.execPath;
  const node = process.env[`NODE_${major}`] ?? (await install(major));
  const version = (await run(node, ['--version'])).stdout.trim();
  if (!version.startsWith(`v${major}.`))
    throw new Error(`${node} is Node ${version}. Set NODE_${major} to a Node ${major}.`);
  return node;
}

async function install(major: number): Promise<string> {
  const prefix = join(cache, `node-${major}`);
  const node = join(prefix, 'bin/node');
  if (existsSync(node)) return node;
  try {
    await run('micromamba', [
      'create',
      '-qy',
      '-p',
      prefix,
      '--override-channels',
      '-c',
      'conda-forge',
      `nodejs=${major}`,
    ]);
  } catch (cause) {
    const fix = `Set NODE_${major} to the path of one, or install micromamba, which fetches it from conda-forge.`;
    throw new Error(`Node ${major} is needed, and could not be installed. ${fix}`, { cause });
  }
  return node;
}
