import type { BatchWork } from '../../message/batch.js';
import type { BoxContext } from '../context.js';
import type { Lease } from '../leasing/lease.js';

/** Waits for a promise as an attempt does: until the timeout, or until the lease is interrupted. */
export const timeLimitOf =
  (lease: Lease, timeoutMs: number) =>
  <Result>(waiting: Promise<Result>): Promise<Result> =>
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
