// The two ways a user gets the package.
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { ENTRY_POINTS } from '../../scripts/entry-points.js';
import { importedPackages } from './imports.js';
import { run } from './run.js';

export const root = fileURLToPath(new URL('../../', import.meta.url));

export const manifest: Record<
  'dependencies' | 'peerDependencies' | 'devDependencies',
  Record<string, string>
> = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

const importsOf = (folder: string, file: string) => importedPackages(join(root, 'packages', folder, 'src', file));

export const entryPoints = ENTRY_POINTS.map(({ name, folder }) => ({ name, imports: importsOf(folder, 'index.ts') }));

export async function packTarball(folder: string) {
  await run(root, 'npm', ['pack', '--pack-destination', folder]);
  return join(
    folder,
    readdirSync(folder).find((name) => name.endsWith('.tgz'))!,
  );
}

/** This repository's last commit, exactly as users get it. */
export async function committedGitUrl() {
  return `git+${pathToFileURL(root).href}#${(await run(root, 'git', ['rev-parse', 'HEAD'])).trim()}`;
}

/** A repository of the working tree, so that uncommitted changes are tested too. */
export async function snapshotGitUrl(folder: string) {
  const repository = join(folder, 'repository');
  const files = await run(root, 'git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of files.split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(repository, file));
  }
  // Before it builds, npm installs every development dependency. Those of the tests would take minutes.
  const needed = new Set([
    'typescript',
    ...importsOf('operations/cli', 'bin.ts'),
    ...entryPoints.flatMap(({ imports }) => imports),
  ]);
  // A driver whose types are a separate package is not needed to build, and may have native code to compile.
  const kept = Object.entries(manifest.devDependencies).filter(
    ([name]) => name.startsWith('@types/') || (needed.has(name) && !(`@types/${name}` in manifest.devDependencies)),
  );
  writeFileSync(
    join(repository, 'package.json'),
    JSON.stringify({ ...manifest, devDependencies: Object.fromEntries(kept) }),
  );
  const author = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgSign=false'];
  await run(repository, 'git', ['init', '--quiet']);
  await run(repository, 'git', ['add', '.']);
  await run(repository, 'git', [...author, 'commit', '--quiet', '--message', 'Snapshot']);
  return `git+${pathToFileURL(repository).href}`;
}
