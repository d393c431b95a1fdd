import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** `TEST_SERVERS=none` makes this a machine with no server or browser, running or installed, but the embedded PostgreSQL. */
export function serversAreHidden(): boolean {
  return process.env.TEST_SERVERS === 'none';
}

/** The path of an installed server's program. `folders` are searched before the PATH. */
export function findServer(program: string, folders: readonly string[] = []): string | undefined {
  if (serversAreHidden()) return undefined;
  const all = [...folders, ...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return all.map((folder) => join(folder, program)).find((path) => existsSync(path));
}
