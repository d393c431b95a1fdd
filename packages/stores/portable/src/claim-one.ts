// Claims that take one row on its own: a suspect, or the row with an id.
import { firstRowsOfKeys } from './keys.js';
import type { LockedQueue } from './locked-queue.js';
import { bySeq, isWaiting, type Row } from './row.js';
import { selectRows } from './rows.js';
import { isInTime, mayStartWith, type PortableClaimRequest } from './wanted.js';

const SUSPECTS_PER_READ = 100;

export async function findSuspect(locked: LockedQueue, request: PortableClaimRequest): Promise<Row | undefined> {
  for (const except: number[] = []; ;) {
    const rows = await locked.select({ index: 'byLine', prefix: ['suspect'], except, limit: SUSPECTS_PER_READ });
    const inTime = rows.filter((row) => isInTime(row, request));
    const found = await firstClaimable(locked, inTime, request);
    if (found || rows.length < SUSPECTS_PER_READ) return found;
    except.push(...rows.map(({ seq }) => seq));
  }
}

export async function findById(
  locked: LockedQueue,
  id: string,
  request: PortableClaimRequest,
): Promise<Row | undefined> {
  const { box, destination } = locked.queue;
  const rows = (await selectRows(locked.step, { index: 'byId', prefix: [box, id] })).filter(
    (row) => row.destination === destination && isWaiting(row) && row.state !== 'suspect' && row.hold === null,
  );
  return firstClaimable(locked, rows.sort(bySeq), request);
}

/** Of some rows, the first that could be claimed alone: it is in no lease, and is the first of a key that is in none. */
async function firstClaimable(
  locked: LockedQueue,
  rows: readonly Row[],
  request: PortableClaimRequest,
): Promise<Row | undefined> {
  const leases = locked.leasesByKey();
  const free = rows.filter(
    (row) => mayStartWith(row, request) && !locked.isLeased(row) && (row.key === null || !leases.has(row.key)),
  );
  const heads = await firstRowsOfKeys(locked, 'byKey', [...new Set(free.flatMap(({ key }) => key ?? []))], 1);
  return free.find(({ key, seq }) => key === null || heads.get(key)?.[0]?.seq === seq);
}
