import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isRecord } from '../../../core/src/internal.js';

/**
 * Matches `MODULE_URL` when Event Forge has not been bundled. In a bundle it is the bundle's URL, and a node_modules
 * folder nearby may hold other versions than the bundled ones.
 */
const UNBUNDLED = /^file:.*\/kit\/src\/drivers\/module-url\.[jt]s$/;

/**
 * Finds a package's package.json in the folders that Node would search. `require.resolve` cannot be used, because many
 * packages do not export that file.
 */
function findManifest(name: string, folder: string): string | undefined {
  const manifest = join(folder, 'node_modules', name, 'package.json');
  if (existsSync(manifest)) return manifest;
  return dirname(folder) === folder ? undefined : findManifest(name, dirname(folder));
}

/** The version of a package that Event Forge would load, or undefined if it is unknown. Pass `MODULE_URL`. */
export function installedVersion(name: string, moduleUrl: string | undefined): string | undefined {
  if (moduleUrl === undefined || !UNBUNDLED.test(moduleUrl)) return undefined;
  try {
    const file = findManifest(name, dirname(fileURLToPath(moduleUrl)));
    const manifest: unknown = file && JSON.parse(readFileSync(file, 'utf8'));
    // A fork that is installed under the driver's name has its own version numbers, which cannot be compared.
    const isTheDriver = isRecord(manifest) && manifest.name === name;
    return isTheDriver && typeof manifest.version === 'string' ? manifest.version : undefined;
  } catch {
    // The read can be forbidden, for example by Node's permission model.
    return undefined;
  }
}
