import type { BoxContext, StoreAccess } from '../engine/context.js';
import type { ChangeOptions } from '../queries/message-queries.js';
import type { SweepResult } from '../store/operator-requests.js';
import { Loop } from '../support/loop.js';
import type { RecordedSettings } from '../telemetry/replica-report.js';
import { expireFailed, expireWaiting } from './expire-waiting.js';

const BATCH_SIZE = 1000;

/** How much a sweep deleted. */
export interface SweepCounts {
  /** Finished messages older than `historySeconds`. */
  readonly history: number;
  /** Dead letters older than `deadLettersSeconds`. */
  readonly deadLetters: number;
  /** Remembered message ids and idempotency keys that are older than `duplicatesSeconds`. */
  readonly duplicates: number;
}

/**
 * Deletes old history, dead letters and records of duplicates, in small batches. It ends early if another replica
 * is sweeping the box.
 */
export async function sweepBox(
  context: StoreAccess,
  { historySeconds, deadLettersSeconds }: RecordedSettings['retention'],
  { signal, onProgress }: ChangeOptions,
  onBatch?: (batch: SweepResult) => void,
): Promise<SweepCounts> {
  const request = {
    // A replica that keeps no history must not delete the history that other replicas keep.
    historyMs: historySeconds > 0 ? historySeconds * 1000 : null,
    deadLettersMs: deadLettersSeconds === null ? null : deadLettersSeconds * 1000,
    limit: BATCH_SIZE,
  };
  const total = { history: 0, deadLetters: 0, duplicates: 0 };
  while (!signal?.aborted) {
    const batch = await context.store.sweep(context.box, request);
    if (!batch) break;
    onBatch?.(batch);
    total.history += batch.history;
    total.deadLetters += batch.deadLetters;
    total.duplicates += batch.repeatKeys;
    onProgress?.(total.history + total.deadLetters + total.duplicates);
    if (Math.max(batch.history, batch.deadLetters, batch.repeatKeys) < BATCH_SIZE) break;
  }
  if (total.deadLetters > 0) context.announce();
  return total;
}

/** Sweeps with the box's own retention settings, and emits a `swept` event if anything was deleted. */
export async function sweep(
  context: BoxContext,
  signal?: AbortSignal,
  onBatch?: (batch: SweepResult) => void,
): Promise<SweepCounts> {
  const total = await sweepBox(context, context.settings.retention, { signal }, onBatch);
  if (total.history + total.deadLetters + total.duplicates > 0) context.reporter.emit({ type: 'swept', ...total });
  return total;
}

export function sweeper(context: BoxContext): Loop {
  return new Loop({
    async step(stopped): Promise<number> {
      let last: SweepResult | undefined;
      await sweep(context, stopped, (batch) => (last = batch));
      if (context.usesExpiry) await expireWaiting(context, stopped);
      // Another replica, or this one before a restart, may have left a failed message that holds its key.
      else if (last?.failedMayExpire) await expireFailed(context, stopped);
      return context.settings.retention.sweepIntervalMs;
    },
    onError(error): void {
      context.reporter.failed('Sweeping', error);
    },
  });
}
