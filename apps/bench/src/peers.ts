import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { provideNode } from '../../../libs/local-server/src/index.js';

const folder = fileURLToPath(new URL('../peers/', import.meta.url));

/** The Node that the peers need, on which every system runs. */
export const peersNode = (): Promise<string> => provideNode(24);

/** Apart from the main install. */
export function installPeers(): void {
  if (existsSync(join(folder, 'node_modules/.package-lock.json'))) return;
  execFileSync('npm', ['ci', '--no-audit', '--no-fund'], { cwd: folder, stdio: ['ignore', 2, 2] });
}

/** The caller describes the little that it uses, so that the repository type-checks without the peers. */
export function importPeer<Module>(name: string): Promise<Module> {
  return import(pathToFileURL(createRequire(join(folder, 'package.json')).resolve(name)).href) as Promise<Module>;
}
