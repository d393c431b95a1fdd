import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { provideNode } from '../../../libs/local-server/src/index.js';

export const PEERS = ['graphile-worker', 'pg-boss', 'pg-transactional-outbox'];

const folder = fileURLToPath(new URL('../peers/', import.meta.url));

/** The path of the Node that the peers, the other queues in the comparison, need. Every system is measured on it. */
export const peersNode = (): Promise<string> => provideNode(24);

/** Installs the peers in a folder of their own, so that they are not among the repository's dependencies. */
export function installPeers(): void {
  if (existsSync(join(folder, 'node_modules/.package-lock.json'))) return;
  execFileSync('npm', ['ci', '--no-audit', '--no-fund'], { cwd: folder, stdio: ['ignore', 2, 2] });
}

/** Imports a peer. The caller gives the types that it uses, so that the repository type-checks without the peers. */
export function importPeer<Module>(name: string): Promise<Module> {
  return import(pathToFileURL(createRequire(join(folder, 'package.json')).resolve(name)).href) as Promise<Module>;
}
