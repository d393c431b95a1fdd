import { readdirSync, readFileSync } from 'node:fs';
import type pg from 'pg';

/** Linux gives the times in `/proc/PID/stat` in hundredths of a second. */
const TICK_US = 10_000;

/** Microseconds of CPU used so far. */
export interface CpuTime {
  readonly node: number;
  /** Undefined unless the server runs on this machine, on Linux. */
  readonly database: number | undefined;
}

/** Empty if there is no such process. */
function readProc(pid: string, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch {
    return '';
  }
}

function statusOf(pid: string): { parent: string | undefined; endedChildrenUs: number } {
  // The fields are counted from the end of the program's name, which may contain spaces.
  const fields = readProc(pid, 'stat').split(') ').at(-1)?.split(' ') ?? [];
  return { parent: fields[1], endedChildrenUs: (Number(fields[13]) + Number(fields[14])) * TICK_US };
}

/** Covers every process of the server, such as the WAL writer and autovacuum, and those that have ended too. */
function serverTime(postmaster: string): number {
  const children = readdirSync('/proc').filter((pid) => /^\d+$/.test(pid) && statusOf(pid).parent === postmaster);
  const running = [postmaster, ...children].map((pid) => (parseInt(readProc(pid, 'schedstat')) || 0) / 1000);
  return running.reduce((sum, time) => sum + time, statusOf(postmaster).endedChildrenUs);
}

/** Resolves to a function that reads the CPU time of this process, and of the PostgreSQL server behind the pool. */
export async function cpuClock(pool: pg.Pool): Promise<() => CpuTime> {
  const { rows } = await pool.query<{ pid: string; name: string }>(
    'select pg_backend_pid()::text as pid, current_database() as name',
  );
  // A backend has its database's name in its title, which tells it from an unrelated process with the same id.
  const backend = rows.find(({ pid, name }) => readProc(pid, 'cmdline').includes(name));
  const postmaster = backend && statusOf(backend.pid).parent;
  return () => {
    const { user, system } = process.cpuUsage();
    return { node: user + system, database: postmaster === undefined ? undefined : serverTime(postmaster) };
  };
}
