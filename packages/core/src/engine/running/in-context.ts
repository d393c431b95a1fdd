import type { TimeLimit } from '../../context/restore.js';
import type { BatchWork } from '../../message/batch.js';
import type { BoxContext } from '../context.js';
import type { Lease } from '../leasing/lease.js';

export const timeLimitOf =
  (lease: Lease, timeoutMs: number): TimeLimit =>
  (waiting) =>
    lease.attempt((attempt) => attempt.run(timeoutMs, () => waiting));

/** Makes each call of `work` run in the context that its messages carry. Without carriers it returns `work` itself. */
export function inMessageContext<Message>(
  { restorer }: BoxContext,
  lease: Lease,
  timeoutMs: number,
  work: BatchWork<Message>,
): BatchWork<Message> {
  if (!restorer) return work;
  return {
    ...work,
    call: (items) =>
      restorer.run(
        items.map(({ stored }) => stored),
        timeLimitOf(lease, timeoutMs),
        () => work.call(items),
      ),
  };
}
