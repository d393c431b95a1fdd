import type { Box, PermitRequest, Permits } from '../../../kit/src/internal.js';
import { GROUPS, readRecords, refOf, toRecord, valueOf } from './records.js';
import type { Storage } from './storage.js';

/** From this many grants on, later ones are rounded up to this part of the window and combined. */
const MAX_EXACT_GRANTS = 100;

/** Permits that count against their rate limit before `until`. */
type Grant = [until: number, count: number];

export function takePermits(
  storage: Pick<Storage<unknown>, 'step'>,
  { box, leaseMs }: Box,
  { name, max, windowMs, count }: PermitRequest,
): Promise<Permits> {
  const ref = refOf(box, 'permits', name);
  return storage.step({ lock: ref, leaseMs }, async (step) => {
    const now = await step.now();
    const [record] = await readRecords(step, [ref]);
    const grants = (record ? (valueOf(record) as Grant[]) : []).filter(([until]) => until > now);
    const free = Math.max(0, max - grants.reduce((sum, [, used]) => sum + used, 0));
    const granted = Math.min(count, free);
    if (granted > 0) {
      const unit = grants.length < MAX_EXACT_GRANTS ? 1 : Math.max(1, Math.floor(windowMs / MAX_EXACT_GRANTS));
      const until = Math.ceil((now + windowMs) / unit) * unit;
      const same = grants.find(([end]) => end === until);
      if (same) same[1] += granted;
      else grants.push([until, granted]);
      await step.save([toRecord(box, ref, GROUPS.permits, grants)]);
    }
    const remaining = free - granted;
    const firstEnd = grants.reduce((first, [until]) => Math.min(first, until), Infinity);
    return { granted, remaining, nextInMs: remaining === 0 && grants.length > 0 ? firstEnd - now : 0 };
  });
}
