import type { PermitRequest, Permits } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';

export function takePermits(state: BoxState, { name, max, windowMs, count }: PermitRequest): Permits {
  const now = state.now();
  const grants = (state.grants.get(name) ?? []).filter(({ until }) => until > now);
  const free = Math.max(0, max - grants.reduce((sum, grant) => sum + grant.count, 0));
  const granted = Math.min(count, free);
  if (granted > 0) grants.push({ count: granted, until: now + windowMs });
  state.grants.set(name, grants);

  const remaining = free - granted;
  const firstEnd = grants.reduce((first, { until }) => Math.min(first, until), Infinity);
  return { granted, remaining, nextInMs: remaining === 0 && grants.length > 0 ? firstEnd - now : 0 };
}
