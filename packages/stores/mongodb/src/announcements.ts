import { randomUUID } from 'node:crypto';
import type { ClientSession } from 'mongodb';
import type { Logger } from '../../../core/src/index.js';
import { Announcer, ignore, type AnnouncementChannel } from '../../../kit/src/internal.js';
import { getMore, isOpenCursor, type CursorReply, type Database } from './database.js';

const ANNOUNCEMENT = 'announcement';
/** How long the server holds a request for changes before it answers that there are none. */
const AWAIT_MS = 1000;

type Changes = CursorReply<{ readonly fullDocument?: { readonly texts?: readonly string[] } }>;

/** Carries announcements between processes. Each one replaces the same document, which a change stream watches. */
export class ChangeStreamChannel implements AnnouncementChannel {
  readonly name = 'The change stream';
  readonly announcer: Announcer = new Announcer(this);
  /** Identifies the stream that is wanted. One that finds another value here ends. */
  private stream: object | undefined;

  constructor(
    private readonly database: () => Promise<Database>,
    readonly logger: () => Logger,
  ) {}

  async send(texts: readonly string[]): Promise<void> {
    const database = await this.database();
    // A replacement that changed nothing would not be reported.
    const updates = [{ q: { _id: ANNOUNCEMENT }, u: { texts, nonce: randomUUID() }, upsert: true }];
    await database.command({ update: database.collection('control'), updates, writeConcern: { w: 1 } });
  }

  async listen(): Promise<void> {
    if (this.stream) return;
    const stream = (this.stream = {});
    let session: ClientSession | undefined;
    try {
      const database = await this.database();
      session = database.client.startSession({ causalConsistency: false });
      const pipeline = [{ $changeStream: {} }, { $match: { 'documentKey._id': ANNOUNCEMENT } }];
      const command = { aggregate: database.collection('control'), pipeline, cursor: {} };
      void this.follow(stream, database, session, await database.command<Changes>(command, { session }));
    } catch (error) {
      if (this.stream === stream) this.stream = undefined;
      session?.endSession().catch(ignore);
      throw error;
    }
  }

  stopListening(): void {
    this.stream = undefined;
  }

  /** A stream that fails is not resumed. The announcer opens a new one, and wakes every watcher. */
  private async follow(stream: object, database: Database, session: ClientSession, opened: Changes): Promise<void> {
    const timeoutMs = AWAIT_MS + database.settings.queryTimeoutMs;
    const next = getMore(opened);
    try {
      for (let reply = opened; this.stream === stream && isOpenCursor(reply);) {
        const changes = reply.cursor.firstBatch ?? reply.cursor.nextBatch ?? [];
        for (const text of changes.flatMap((change) => change.fullDocument?.texts ?? []))
          this.announcer.onMessage(text);
        reply = await database.command<Changes>({ ...next, maxTimeMS: AWAIT_MS }, { session, timeoutMs });
      }
      await database.command({ killCursors: next.collection as string, cursors: [next.getMore] }, { session });
    } catch {
      // The announcer reports the failure if it cannot listen again.
    }
    session.endSession().catch(ignore);
    if (this.stream !== stream) return;
    this.stream = undefined;
    this.announcer.onDisconnect();
  }
}
