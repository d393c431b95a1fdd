import { randomUUID } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { freePort, ScratchFolder, ServerProcess } from '../../local-server/src/index.js';
import { findServer } from './find-server.js';
import { acceptsMySql } from './shared-mariadb.js';

export interface MariaDBOptions {
  /** Server settings, such as `{ innodb_flush_log_at_trx_commit: 2 }`. */
  settings?: Record<string, string | number>;
}

export interface PrivateMariaDB {
  /** The superuser's URL of the empty database `app`. */
  readonly url: string;
  readonly port: number;
  /** Shuts down cleanly and keeps the data. */
  halt(): Promise<void>;
  /** Kills the server, so that the next start runs crash recovery. */
  crash(): Promise<void>;
  /** Starts again on the same port and data, after a halt if the server is running. */
  restart(): Promise<void>;
  /** Ends the server and deletes its data. */
  stop(): Promise<void>;
}

/** The path of an installed program of MariaDB's, such as `mariadbd` or `mariadb-dump`. */
export function findMariaDB(program = 'mariadbd'): string | undefined {
  return findServer(program);
}

/** The `mysqld` that private servers run in MariaDB's place, if TEST_MYSQLD names one. */
export function chosenMySqld(): string | undefined {
  const program = process.env.TEST_MYSQLD;
  return program === '' ? undefined : program;
}

/** Starts a real, empty MariaDB, or the chosen MySQL, on a free loopback port. It does not outlive this process. */
export async function startMariaDB({ settings = {} }: MariaDBOptions = {}): Promise<PrivateMariaDB> {
  const port = await freePort();
  const mysqld = chosenMySqld();
  const folder = await ScratchFolder.create('mariadb');
  const run = (name: string, args: string[]): ServerProcess => {
    const program = mysqld ?? findMariaDB(name);
    if (program === undefined) throw new Error(`${name} is not installed`);
    const user = process.getuid?.() === 0 ? ['--user=root'] : [];
    const files = [`--datadir=${join(folder.path, 'data')}`, `--tmpdir=${folder.path}`];
    return new ServerProcess(folder, program, ['--no-defaults', ...user, ...files, ...args]);
  };
  // Loopback is open to every local account, and a superuser can write files.
  const password = randomUUID();
  // Without TLS, MySQL's first login after each start needs the server's public key.
  const url = `mysql://admin:${password}@127.0.0.1:${port}/app${mysqld ? '?allowPublicKeyRetrieval=true' : ''}`;
  const script = join(folder.path, 'init.sql');
  let server: ServerProcess | undefined;
  const halt = async (): Promise<void> => server?.end('SIGTERM');
  const restart = async (): Promise<void> => {
    await halt();
    const all = { ...settings, bind_address: '127.0.0.1', port, socket: 'socket', init_file: script };
    server = run('mariadbd', [
      '--skip-name-resolve',
      // The X plugin would listen on a fixed port, on every interface.
      ...(mysqld ? ['--mysqlx=0'] : []),
      ...Object.entries(all).map(([name, value]) => `--${name}=${value}`),
    ]);
    await server.ready(() => acceptsMySql(url));
  };
  try {
    await writeFile(
      script,
      `create database if not exists app;
create user if not exists admin@'127.0.0.1' identified by '${password}';
grant all on *.* to admin@'127.0.0.1' with grant option;\n`,
    );
    // MySQL's root gets a random password, which nothing uses.
    const install = mysqld ? ['--initialize'] : ['--skip-test-db', '--skip-name-resolve'];
    await run('mariadb-install-db', install).succeeded();
    await restart();
  } catch (error) {
    await folder.remove();
    throw error;
  }
  return { url, port, halt, crash: async () => server?.end('SIGKILL'), restart, stop: () => folder.remove() };
}
