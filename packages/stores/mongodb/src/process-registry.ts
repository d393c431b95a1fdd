import { randomUUID } from 'node:crypto';
import type { ClientSession, Document } from 'mongodb';
import type { Logger } from '../../../core/src/index.js';
import { errorLine, ignore, Loop, withTimeout } from '../../../kit/src/internal.js';
import { BATCH_SIZE, type CursorReply, type Database } from './database.js';
import { isUnavailable } from './failures.js';
import { idleTransactions, killTransactions, newOwner } from './open-transactions.js';

/** A silent process counts as alive for its boxes' shortest lease, or for this long if it has claimed nothing. */
const DEFAULT_LIFE_MS = 30_000;
/** With less, a busy process would often be taken for a frozen one. */
const SHORTEST_LIFE_MS = 1000;
const MAX_REFRESH_INTERVAL_MS = 10_000;
/** The document of a process that has lapsed is deleted once it has been silent for this long. */
const FORGET_AFTER_MS = 600_000;
/** An abandoned session is killed several times, since a command that the network has held up can still reach it. */
const KILLS = 10;
const KILL_INTERVAL_MS = 1000;
const CLOSE_TIMEOUT_MS = 1000;
const PROCESSES = { _id: { $gt: 'process ', $lt: 'process!' } };

interface ProcessState {
  readonly _id: string;
  readonly owner: number;
  readonly lifeMs: number;
  readonly silentMs: number;
}

/**
 * Ends the transactions of processes that have frozen or died. MongoDB keeps such a transaction, with all its locks,
 * for a minute, even if its connection has closed. So each process keeps a document with the number that it tags its
 * transactions with, and refreshes it. Once a document has lapsed, the other processes kill those transactions.
 */
export class ProcessRegistry {
  /** This process's number. */
  readonly owner = newOwner();
  private readonly id = `process ${randomUUID()}`;
  /** For each session that this process has abandoned, how often it is still to be killed. */
  private readonly abandoned = new Map<ClientSession, number>();
  private shortestLeaseMs = Infinity;
  /** The `lifeMs` that other processes can see, if any. */
  private savedLifeMs: number | undefined;
  private saving: Promise<unknown> = Promise.resolve();
  private nextSave: Promise<void> | undefined;
  private readonly loop = new Loop({
    step: (): Promise<number> => this.refreshAndReap(),
    onError: (error, failures): void => {
      if (failures > 1 || isUnavailable(error)) return;
      this.logger().warn(
        `The transactions of stopped replicas could not be checked, so one may hold up a queue until MongoDB ends it: ${errorLine(error)}`,
      );
    },
  });

  constructor(
    private readonly database: () => Promise<Database>,
    private readonly logger: () => Logger,
  ) {}

  private get lifeMs(): number {
    return this.shortestLeaseMs === Infinity ? DEFAULT_LIFE_MS : Math.max(this.shortestLeaseMs, SHORTEST_LIFE_MS);
  }

  /** Resolves once other processes can see this one. Call it before a transaction takes any lock. */
  async register(leaseMs = Infinity): Promise<void> {
    this.shortestLeaseMs = Math.min(this.shortestLeaseMs, leaseMs);
    if (this.loop.running && this.savedLifeMs === this.lifeMs) return;
    if (this.loop.running) this.loop.wake();
    else this.loop.start();
    await this.save();
  }

  /**
   * Kills a session of this process whose transaction may still be open on the server, as soon as that can be reached.
   * The session is ended only afterwards, because the driver then gives its id to other work.
   */
  dispose(session: ClientSession): void {
    if (!this.loop.running) {
      session.endSession().catch(ignore);
      return;
    }
    this.abandoned.set(session, KILLS);
    this.loop.wake();
  }

  /** The document is left to lapse if `isIdle` is false, so that others end the transactions that are still open. */
  async close(isIdle: boolean): Promise<void> {
    if (!this.loop.running) return;
    this.savedLifeMs = undefined;
    const closed = this.loop.stop().then(async () => {
      await this.killAbandoned();
      if (isIdle) await this.remove({ _id: this.id });
    });
    await withTimeout(CLOSE_TIMEOUT_MS, closed.catch(ignore), ignore);
    for (const session of this.abandoned.keys()) session.endSession().catch(ignore);
    this.abandoned.clear();
  }

  /** Saves run one after another, so that an older one never replaces a newer one. Callers share the next save. */
  private save(): Promise<void> {
    if (this.nextSave) return this.nextSave;
    this.nextSave = this.saving.then(async () => {
      this.nextSave = undefined;
      const { owner, lifeMs } = this;
      const database = await this.database();
      const u = { $set: { owner, lifeMs }, $currentDate: { at: true } };
      // A failover ends all transactions, so this need not survive one.
      const updates = [{ q: { _id: this.id }, u, upsert: true }];
      await database.command({ update: database.collection('control'), updates, writeConcern: { w: 1 } });
      this.savedLifeMs = lifeMs;
    });
    this.saving = this.nextSave.catch(ignore);
    return this.nextSave;
  }

  /** Resolves to the time until it is due again, which is no later than when another process would lapse. */
  private async refreshAndReap(): Promise<number> {
    await this.save();
    await this.killAbandoned();
    const database = await this.database();
    const { cursor } = await database.command<CursorReply<ProcessState>>({
      find: database.collection('control'),
      filter: PROCESSES,
      projection: { owner: 1, lifeMs: 1, silentMs: { $subtract: ['$$NOW', '$at'] } },
      batchSize: BATCH_SIZE,
      singleBatch: true,
    });
    const others = (cursor.firstBatch ?? []).filter(({ _id }) => _id !== this.id);
    const lapsed = others.filter(({ silentMs, lifeMs }) => silentMs >= lifeMs);
    if (lapsed.length > 0) await this.killStalled(database, lapsed);
    const forgotten = lapsed.filter(({ silentMs }) => silentMs > FORGET_AFTER_MS).map(({ _id }) => _id);
    if (forgotten.length > 0) await this.remove({ _id: { $in: forgotten } });
    const timesLeft = others.map(({ silentMs, lifeMs }) => lifeMs - silentMs).filter((ms) => ms > 0);
    const intervalMs = this.abandoned.size > 0 ? KILL_INTERVAL_MS : MAX_REFRESH_INTERVAL_MS;
    return Math.min(this.lifeMs / 3, intervalMs, ...timesLeft);
  }

  private async killAbandoned(): Promise<void> {
    if (this.abandoned.size === 0) return;
    const database = await this.database();
    // If a handler has ended its session itself, the id may be in use for other work by now.
    for (const session of this.abandoned.keys()) if (session.hasEnded) this.abandoned.delete(session);
    const sessions = [...this.abandoned];
    // An empty list would kill all of this user's sessions.
    if (sessions.length === 0) return;
    // A server that refuses the command would otherwise make the sessions pile up.
    await database
      .command({ killSessions: sessions.map(([{ id }]) => id) }, { admin: true })
      .catch((error: unknown) => {
        if (isUnavailable(error)) throw error;
      });
    for (const [session, killsLeft] of sessions) {
      if (killsLeft > 1) this.abandoned.set(session, killsLeft - 1);
      else if (this.abandoned.delete(session)) session.endSession().catch(ignore);
    }
  }

  /** After an outage every process has lapsed, though it is alive. So transactions that have only just begun are spared. */
  private async killStalled(database: Database, lapsed: readonly ProcessState[]): Promise<void> {
    const stalled = lapsed.map(({ owner, lifeMs }) => ({ owner, idleMs: { $gte: lifeMs / 2 } }));
    await killTransactions(database, await idleTransactions(database, { $or: stalled }), this.logger());
  }

  private async remove(q: Document): Promise<void> {
    const database = await this.database();
    await database.command({
      delete: database.collection('control'),
      deletes: [{ q, limit: 0 }],
      writeConcern: { w: 1 },
    });
  }
}
