import { randomUUID } from 'node:crypto';
import type { ClientSession, Document, ServerSessionId } from 'mongodb';
import type { Logger } from '../../../core/src/index.js';
import { errorLine, ignore, Loop, withTimeout } from '../../../kit/src/internal.js';
import { BATCH_SIZE, type CursorReply, type Database } from './database.js';
import { isUnavailable } from './failures.js';
import { idleTransactions, killTransactions } from './stalled-locks.js';

/** The time for which a process counts as alive, unless one of its boxes has a shorter lease. */
const LONGEST_LIFE_MS = 30_000;
/** With less, a busy process would often be taken for a frozen one. */
const SHORTEST_LIFE_MS = 1000;
/** A session that has been unused for this long is taken off the list, and so is a process that has been silent. */
const FORGET_AFTER_MS = 600_000;
/** An abandoned session is killed several times, since a command that the network has held up can still reach it. */
const KILLS = 10;
const KILL_INTERVAL_MS = 1000;
const CLOSE_TIMEOUT_MS = 1000;
const PROCESSES = { _id: { $gt: 'process ', $lt: 'process!' } };

interface ProcessState {
  readonly _id: string;
  readonly sessions: readonly ServerSessionId[];
  readonly lifeMs: number;
  readonly silentMs: number;
}

/**
 * Ends the transactions of processes that have frozen or died. MongoDB keeps such a transaction, with all its locks,
 * for a minute, even if its connection has closed. So each process keeps a document that lists the sessions it runs
 * transactions in, and refreshes it. Once a document has lapsed, the other processes kill those transactions.
 *
 * The driver reuses its session ids, so listing a new one, which costs a write, is rare.
 */
export class SessionRegistry {
  private readonly id = `process ${randomUUID()}`;
  private readonly sessions = new Map<string, { id: ServerSessionId; usedAt: number; listed: boolean }>();
  /** For each session that this process has abandoned, how often it is still to be killed. */
  private readonly abandoned = new Map<ClientSession, number>();
  private lifeMs = LONGEST_LIFE_MS;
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

  /** Resolves once other processes can see that this session is ours. Call it before the session takes any lock. */
  async add({ id }: ClientSession, leaseMs = Infinity): Promise<void> {
    if (!id) return;
    const name = id.id.toString('hex');
    const session = this.sessions.get(name) ?? { id, usedAt: 0, listed: false };
    this.sessions.set(name, session);
    session.usedAt = performance.now();
    const lifeMs = Math.max(leaseMs, SHORTEST_LIFE_MS);
    const isShorter = lifeMs < this.lifeMs;
    if (session.listed && !isShorter && this.loop.running) return;
    if (isShorter) this.lifeMs = lifeMs;
    if (!this.loop.running) this.loop.start();
    else if (isShorter) this.loop.wake();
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
    const closed = this.loop.stop().then(async () => {
      await this.killAbandoned();
      if (isIdle) await this.remove({ _id: this.id });
    });
    await withTimeout(CLOSE_TIMEOUT_MS, closed.catch(ignore), ignore);
    for (const session of this.abandoned.keys()) session.endSession().catch(ignore);
    this.abandoned.clear();
  }

  /** Saves run one after another, so that an older list never replaces a newer one. Callers share the next save. */
  private save(): Promise<void> {
    if (this.nextSave) return this.nextSave;
    this.nextSave = this.saving.then(async () => {
      this.nextSave = undefined;
      const sessions = [...this.sessions.values()];
      const database = await this.database();
      const u = { $set: { sessions: sessions.map(({ id }) => id), lifeMs: this.lifeMs }, $currentDate: { at: true } };
      // A failover ends all transactions, so this need not survive one.
      const updates = [{ q: { _id: this.id }, u, upsert: true }];
      await database.command({ update: database.collection('control'), updates, writeConcern: { w: 1 } });
      for (const session of sessions) session.listed = true;
    });
    this.saving = this.nextSave.catch(ignore);
    return this.nextSave;
  }

  /** Resolves to the time until it is due again, which is no later than when another process would lapse. */
  private async refreshAndReap(): Promise<number> {
    for (const [name, { usedAt }] of this.sessions) {
      if (performance.now() - usedAt > FORGET_AFTER_MS) this.sessions.delete(name);
    }
    await this.save();
    await this.killAbandoned();
    const database = await this.database();
    const { cursor } = await database.command<CursorReply<ProcessState>>({
      find: database.collection('control'),
      filter: PROCESSES,
      projection: { sessions: 1, lifeMs: 1, silentMs: { $subtract: ['$$NOW', '$at'] } },
      batchSize: BATCH_SIZE,
      singleBatch: true,
    });
    const others = (cursor.firstBatch ?? []).filter(({ _id }) => _id !== this.id);
    const lapsed = others.filter(({ silentMs, lifeMs }) => silentMs >= lifeMs);
    if (lapsed.length > 0) await this.killStalled(database, lapsed);
    const forgotten = lapsed.filter(({ silentMs }) => silentMs > FORGET_AFTER_MS).map(({ _id }) => _id);
    if (forgotten.length > 0) await this.remove({ _id: { $in: forgotten } });
    const timesLeft = others.map(({ silentMs, lifeMs }) => lifeMs - silentMs).filter((ms) => ms > 0);
    return Math.min(this.lifeMs / 3, ...timesLeft, this.abandoned.size > 0 ? KILL_INTERVAL_MS : Infinity);
  }

  private async killAbandoned(): Promise<void> {
    const sessions = [...this.abandoned];
    if (sessions.length === 0) return;
    const database = await this.database();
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

  /**
   * Kills only the sessions whose transaction is idle, and has been so for long in all. After an outage every process has lapsed, though
   * it is alive, and its app may be using the same session ids for work of its own.
   */
  private async killStalled(database: Database, lapsed: readonly ProcessState[]): Promise<void> {
    const stalled = lapsed.map(({ sessions, lifeMs }) => ({
      'lsid.id': { $in: sessions.map(({ id }) => id) },
      'transaction.timeInactiveMicros': { $gte: (lifeMs / 2) * 1000 },
    }));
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
