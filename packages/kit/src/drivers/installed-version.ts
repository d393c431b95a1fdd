import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isRecord } from '../../../core/src/internal.js';

/** In a bundle the URL is the bundle's, and a node_modules folder near it says nothing about what was bundled. */
const UNBUNDLED = /^file:.*\/kit\/src\/drivers\/module-url\.[jt]s$/;

/** Looks where Node would. `require.resolve` cannot do it, since many packages do not export their package.json. */
function findManifest(name: string, folder: string): string | undefined {
  const manifest = join(folder, 'node_modules', name, 'package.json');
  if (existsSync(manifest)) return manifest;
  return dirname(folder) === folder ? undefined : findManifest(name, dirname(folder));
}

/** The version of a package that Event Forge would load, if that can be told. `moduleUrl` is `MODULE_URL`. */
export function installedVersion(name: string, moduleUrl: string | undefined): string | undefined {
  if (moduleUrl === undefined || !UNBUNDLED.test(moduleUrl)) return undefined;
  try {
    const file = findManifest(name, dirname(fileURLToPath(moduleUrl)));
    const manifest: unknown = file && JSON.parse(readFileSync(file, 'utf8'));
    // A fork that is installed under the driver's name numbers its releases in its own way.
    const isTheDriver = isRecord(manifest) && manifest.name === name;
    return isTheDriver && typeof manifest.version === 'string' ? manifest.version : undefined;
  } catch {
    // Node's permission model, for one, can forbid the read.
    return undefined;
  }
}
