// Claims that take one row on its own: a suspect, or the row with an id.
import { firstRowsOfKeys, park } from './keys.js';
import type { QueueStep } from './queue-step.js';
import { bySeq, isSuspect, isWaiting, type Row } from './row.js';
import { selectRows } from './rows.js';
import { isInTime, mayStartWith, type PortableClaimRequest } from './wanted.js';

const SUSPECTS_PER_READ = 100;

/** It parks the suspects that wait behind their key, so that later claims do not read them again. */
export async function findSuspect(queueStep: QueueStep, request: PortableClaimRequest): Promise<Row | undefined> {
  for (const except: number[] = []; ;) {
    const rows = await queueStep.select({ index: 'byLine', prefix: ['suspect'], except, limit: SUSPECTS_PER_READ });
    const unleased = rows.filter((row) => !queueStep.isLeased(row));
    const free = await withFreeKeys(queueStep, unleased);
    const blocked = unleased.filter((row) => !free.includes(row));
    await park(queueStep, blocked);
    const found = free.find((row) => isInTime(row, request) && mayStartWith(row, request));
    if (found || rows.length < SUSPECTS_PER_READ) return found;
    except.push(...rows.map(({ seq }) => seq));
  }
}

export async function findById(
  queueStep: QueueStep,
  id: string,
  request: PortableClaimRequest,
): Promise<Row | undefined> {
  const { box, destination } = queueStep.queue;
  const rows = (await selectRows(queueStep.step, { index: 'byId', prefix: [box, id] })).filter(
    (row) => row.destination === destination && isWaiting(row) && !isSuspect(row) && row.hold === null,
  );
  const wanted = rows.filter((row) => mayStartWith(row, request) && !queueStep.isLeased(row));
  return (await withFreeKeys(queueStep, wanted.sort(bySeq)))[0];
}

/** Those of the rows that have no key, or are the first of a key that is in no lease. */
async function withFreeKeys(queueStep: QueueStep, rows: readonly Row[]): Promise<Row[]> {
  const leases = queueStep.leasesByKey();
  const keys = [...new Set(rows.flatMap(({ key }) => key ?? []))].filter((key) => !leases.has(key));
  const heads = await firstRowsOfKeys(queueStep, 'byKey', keys, 1);
  return rows.filter(({ key, seq }) => key === null || heads.get(key)?.[0]?.seq === seq);
}
