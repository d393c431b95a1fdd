import type { Recurrence, Schedule } from './job.js';

/** The most ticks of one schedule in one write. */
const PAGE_SIZE = 100;
/** How far another version of the app may have moved a bookmark past a tick that only this version has. */
const OVERTAKEN_MS = 60_000;

/** How far a job has got: the ticks of `schedule` up to the time `through` have been written. */
export interface Bookmark {
  readonly schedule: string;
  readonly through: number;
}

/** What one replica knows about a job. Times are the store's. */
export interface JobPosition {
  /** Up to when this replica has looked for ticks. At first it is the time at which the inbox was opened. */
  readonly through: number;
  readonly hasLooked: boolean;
}

export interface DueTicks {
  /** The times of the ticks to write, in order. */
  readonly times: readonly number[];
  /** Where the bookmark then stands. It is before `now` if there are more ticks than fit in one write. */
  readonly through: number;
  /** The first of the ticks that are left out for a later one, if any are. */
  readonly skippedFrom: number | undefined;
}

/** The schedules whose ticks are owed, each with the time after which they are. */
function owed(job: Recurrence, bookmark: Bookmark | undefined, position: JobPosition): [Schedule, number][] {
  if (!bookmark) return [[job.schedule, position.through]];
  if (bookmark.schedule === job.schedule.text) return [[job.schedule, bookmark.through]];
  // A changed schedule does not reach into the past. But whoever takes the bookmark over at boot has to write what the
  // old schedule is still owed, because the replicas that had it may be gone.
  const own: [Schedule, number] = [job.schedule, Math.max(position.through, bookmark.through - OVERTAKEN_MS)];
  const old = position.hasLooked ? undefined : job.parse(bookmark.schedule);
  return old ? [own, [old, bookmark.through]] : [own];
}

function pageOf(schedule: Schedule, after: number, now: number): number[] {
  const times: number[] = [];
  for (let time = schedule.next(after); time <= now && times.length < PAGE_SIZE; time = schedule.next(time)) {
    times.push(time);
  }
  return times;
}

/** Decides which of a job's ticks to write at the store's time `now`. */
export function dueTicks(
  job: Recurrence,
  bookmark: Bookmark | undefined,
  position: JobPosition,
  now: number,
): DueTicks {
  const due = owed(job, bookmark, position).filter(([schedule, after]) => schedule.next(after) <= now);
  if (due.length === 0) return { times: [], through: now, skippedFrom: undefined };
  if (job.catchUp === 'latest') {
    const first = Math.min(...due.map(([schedule, after]) => schedule.next(after)));
    const latest = Math.max(first, ...due.map(([schedule]) => schedule.latest(now)));
    return { times: [latest], through: now, skippedFrom: first < latest ? first : undefined };
  }
  const pages = due.map(([schedule, after]) => pageOf(schedule, after, now));
  const through = Math.min(...pages.map((page) => page[PAGE_SIZE - 1] ?? now));
  const times = [...new Set(pages.flat())].filter((time) => time <= through).sort((a, b) => a - b);
  return { times, through, skippedFrom: undefined };
}
