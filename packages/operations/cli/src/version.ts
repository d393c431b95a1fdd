import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Found from the script's own path, since no way to name this module's suits both builds. */
export function installedVersion(): string {
  const script = realpathSync(process.argv[1] ?? '.');
  for (let folder = dirname(script); folder !== dirname(folder); folder = dirname(folder)) {
    const file = join(folder, 'package.json');
    const { version } = existsSync(file) ? (JSON.parse(readFileSync(file, 'utf8')) as { version?: string }) : {};
    if (version) return version;
  }
  return 'unknown';
}
