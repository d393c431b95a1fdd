// What replicas and operators tell a box and ask of it, apart from searches and counts.
import type { Store } from '../../../core/src/index.js';
import type { Box, HeldKeysRequest, HeldKeysResult, StoredBox } from '../../../kit/src/internal.js';
import { GROUPS, kindOf, readGroups, refOf, toRecord, valueOf } from './records.js';
import { toBrief, type Row } from './row.js';
import { destinationsOf, selectRows } from './rows.js';
import type { Reader, Step } from './storage.js';
import type { RecordEntry } from './tables.js';

/** To find the keys with the most rows waiting, this many times as many keys are counted as are wanted. */
const COUNTED_PER_WANTED = 5;

interface Report {
  readonly replica: string;
  readonly report: string;
  readonly at: number;
  readonly until: number;
}

const reportsAmong = (records: readonly RecordEntry[]): Report[] =>
  records.filter((record) => kindOf(record) === 'report').map((record) => valueOf(record) as Report);

export async function setPaused(step: Step, { box }: Box, destination: string | null, paused: boolean): Promise<void> {
  const ref = refOf(box, 'pause', destination);
  await (paused ? step.save([toRecord(box, ref, GROUPS.pauses, destination)]) : step.remove('records', [ref]));
}

export async function paused(reader: Reader, { box }: Box): Promise<(string | null)[]> {
  return (await readGroups(reader, box, [GROUPS.pauses])).map((record) => valueOf(record) as string | null);
}

export async function heartbeat(step: Step, { box }: Box, beat: Store.Heartbeat): Promise<void> {
  const { replica, report, settings } = beat;
  const at = await step.now();
  const stored = reportsAmong(await readGroups(step, box, [GROUPS.heartbeats]));
  const gone = stored.filter((other) => (other.replica === replica ? report === null : other.until <= at));
  const refs = gone.map((other) => refOf(box, 'report', other.replica));
  if (refs.length > 0) await step.remove('records', refs);

  const records = [];
  if (report !== null) {
    const value: Report = { replica, report, at, until: at + beat.keepMs };
    records.push(toRecord(box, refOf(box, 'report', replica), GROUPS.heartbeats, value));
  }
  if (settings !== undefined) records.push(toRecord(box, refOf(box, 'settings'), GROUPS.heartbeats, settings));
  if (records.length > 0) await step.save(records);
}

export async function boxes(reader: Reader): Promise<StoredBox[]> {
  const withMessagesOrRepeatKeys = [
    ...(await reader.selectEach({ table: 'messages', index: 'bySeq', prefix: [], limit: 1 })),
    ...(await reader.selectEach({ table: 'records', index: 'byExpiry', prefix: [], limit: 1 })),
  ];
  const inUse = new Set(withMessagesOrRepeatKeys.map(({ box }) => box));
  const withGroups = await reader.selectEach({ table: 'records', index: 'byGroup', prefix: [], limit: 1 });
  const now = await reader.now();
  const found: StoredBox[] = [];
  for (const box of new Set([...inUse, ...withGroups.map((record) => record.box)])) {
    const records = await readGroups(reader, box, [GROUPS.heartbeats, GROUPS.pauses]);
    if (!inUse.has(box) && records.every((record) => kindOf(record) === 'report')) continue;
    const settings = records.find((record) => kindOf(record) === 'settings');
    const reports = reportsAmong(records)
      .filter(({ until }) => until > now)
      .map(({ replica, report, at }) => ({ replica, report, seenAt: new Date(at), ageMs: now - at }));
    found.push({ box, settings: settings ? (valueOf(settings) as string) : null, reports });
  }
  return found;
}

export async function heldKeys(reader: Reader, box: Box, request: HeldKeysRequest): Promise<HeldKeysResult> {
  const { limit, cap, budget } = request;
  const now = await reader.now();
  const heads: { head: Row; key: string }[] = [];
  let capped = false;
  for (const destination of await destinationsOf(reader, box)) {
    const queue = [box.box, destination];
    for (const line of ['dead', 'retrying', 'scheduled']) {
      const above = line === 'scheduled' ? now : undefined;
      const rows = await selectRows(reader, { index: 'byLine', prefix: [...queue, line], above, limit: budget });
      capped ||= rows.length === budget;
      heads.push(...(await headsWithOthersBehind(reader, queue, rows)));
    }
  }

  const keys = [];
  for (const { head, key } of heads.slice(0, limit * COUNTED_PER_WANTED)) {
    const prefix = [box.box, head.destination, key];
    const behind = await reader.summarize({ table: 'messages', index: 'byKey', prefix, above: head.seq, limit: cap });
    keys.push({ head: toBrief(head, { now, inFlight: new Set() }), waiting: behind.count });
  }
  return { keys: keys.sort((a, b) => b.waiting - a.waiting).slice(0, limit), capped: capped || heads.length > limit };
}

/** Those of a queue's rows that are the first of their key, and not the only one. */
async function headsWithOthersBehind(
  reader: Reader,
  queue: readonly string[],
  rows: readonly Row[],
): Promise<{ head: Row; key: string }[]> {
  const values = [...new Set(rows.flatMap(({ key }) => key ?? []))];
  if (values.length === 0) return [];
  const firstTwo = new Map<string | null, number[]>();
  for (const { key, seq } of await reader.selectEach({
    table: 'messages',
    index: 'byKey',
    prefix: queue,
    values,
    limit: 2,
  })) {
    firstTwo.set(key, [...(firstTwo.get(key) ?? []), seq]);
  }
  return rows.flatMap((head) => {
    const { key, seq } = head;
    const seqs = firstTwo.get(key) ?? [];
    return key !== null && seqs.length === 2 && Math.min(...seqs) === seq ? { head, key } : [];
  });
}
