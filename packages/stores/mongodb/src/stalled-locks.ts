// Frees a lock whose holder has died or frozen. A step waits for nothing but the server, and is run again if it is rolled
// back. So unlike a handler's transaction, one that stands still can be ended long before its process has lapsed.
import { createHash } from 'node:crypto';
import type { Document, ServerSessionId, Timestamp } from 'mongodb';
import type { Logger } from '../../../core/src/index.js';
import { ignore } from '../../../kit/src/internal.js';
import { BATCH_SIZE, type CursorReply, type Database } from './database.js';
import type { TimestampClass } from './documents.js';
import { isConflict } from './failures.js';

/** A step that has sent nothing for this long counts as stalled. */
const STALLED_MS = 3000;
const CHECK_INTERVAL_MS = 1000;

interface IdleTransaction extends ServerSessionId {
  /** It changes with each command of the session. */
  readonly state: string;
}

/** The tag of the transactions that take this lock. It is a time in 1970, whose increment is a hash of the lock's name. */
export function tagOfLock(database: Database, Stamp: TimestampClass, lock: string): Timestamp {
  const name = `${database.db.databaseName}.${database.collection('control')} ${lock}`;
  return new Stamp({ t: 1, i: createHash('sha256').update(name).digest().readUInt32BE() });
}

/** One step's wait for its lock, over all its tries. */
export class LockWait {
  private checkAt: number | undefined;
  /** When each holder was first found in its present state. */
  private firstSeen = new Map<string, number>();

  constructor(
    private readonly database: Database,
    private readonly tag: Timestamp,
    private readonly logger: Logger,
  ) {}

  /** Passes on the result of a try to take the lock. While the tries fail, it looks for a stalled holder now and then. */
  async watch(locking: Promise<void>): Promise<void> {
    try {
      await locking;
    } catch (error) {
      if (isConflict(error)) await this.checkIfDue();
      throw error;
    }
  }

  private async checkIfDue(): Promise<void> {
    if (performance.now() < (this.checkAt ??= performance.now() + CHECK_INTERVAL_MS)) return;
    // The session registry warns if the server refuses these commands.
    await this.killStalledHolder().catch(ignore);
    this.checkAt = undefined;
  }

  /** The server reports only sums of time, so a holder has stalled if its active time is the same as a while ago. */
  private async killStalledHolder(): Promise<void> {
    const tagged = { 'transaction.parameters.readConcern.afterClusterTime': this.tag };
    const holders = await idleTransactions(this.database, tagged);
    const now = performance.now();
    this.firstSeen = new Map(holders.map(({ state }) => [state, this.firstSeen.get(state) ?? now]));
    const stalled = holders.filter(({ state }) => now - (this.firstSeen.get(state) ?? now) >= STALLED_MS);
    await killTransactions(this.database, stalled, this.logger);
  }
}

/** Lists this user's open transactions that are running no command, and whose entry in `$currentOp` matches the filter. */
export async function idleTransactions(database: Database, filter: Document): Promise<IdleTransaction[]> {
  const [number, activeMicros] = ['$transaction.parameters.txnNumber', '$transaction.timeActiveMicros'];
  const pipeline = [
    { $currentOp: { idleSessions: true } },
    { $match: { ...filter, active: false } },
    { $project: { id: '$lsid.id', state: { $concat: [{ $toString: number }, ' ', { $toString: activeMicros }] } } },
  ];
  const { cursor } = await database.command<CursorReply<IdleTransaction>>(
    { aggregate: 1, pipeline, cursor: { batchSize: BATCH_SIZE } },
    { admin: true },
  );
  return cursor.firstBatch ?? [];
}

export async function killTransactions(
  database: Database,
  transactions: readonly IdleTransaction[],
  logger: Logger,
): Promise<void> {
  // An empty list would kill all of this user's sessions.
  if (transactions.length === 0) return;
  await database.command({ killSessions: transactions.map(({ id }) => ({ id })) }, { admin: true });
  logger.warn(`Rolled back ${transactions.length} transactions of a replica that has stopped or is frozen.`);
}
