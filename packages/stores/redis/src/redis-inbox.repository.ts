import { randomUUID } from 'node:crypto';
import {
  LeaseLostError,
  TransactionRequiredError,
  type Logger,
  type MessageStore,
  type Store,
} from '../../../core/src/index.js';
import {
  defaultLogger,
  within,
  type Announcer,
  type Box,
  type Capabilities,
  type FoundMessage,
  type Queue,
} from '../../../kit/src/internal.js';
import {
  Commands,
  readTarget,
  type RedisClient,
  type RedisConnectionOptions,
  type RedisOptions,
} from '../../../kit/src/redis.js';
import { checkServer } from './check-server.js';
import { decodeClaim, listOf, seqOrNull, type ClaimAnswer, type LuaList } from './decode.js';
import { diagnose } from './diagnose.js';
import { encodeMessages, splitWrite, toBuffer } from './encode.js';
import { CLAIM } from './lua/claim.js';
import { CLEAR } from './lua/clear.js';
import { HEARTBEAT } from './lua/heartbeat.js';
import { MARK_HANDLED } from './lua/mark-handled.js';
import { MERGE } from './lua/merge.js';
import { PAUSED, SET_PAUSED } from './lua/pause.js';
import { RENEW } from './lua/renew.js';
import { RESIGN } from './lua/resign.js';
import { SETTLE } from './lua/settle.js';
import { SWEEP } from './lua/sweep.js';
import { RESERVED, WRITE } from './lua/write.js';
import { Overseer } from './overseer.js';
import { pubSubAnnouncer } from './pub-sub.js';
import { Runner } from './runner.js';
import { Searches } from './searches.js';

const LAST_ANNOUNCEMENTS_MS = 1000;

function noTransactions(): TransactionRequiredError {
  return new TransactionRequiredError('Redis cannot share a transaction with your writes. Leave the transaction out.');
}

/**
 * Keeps an inbox in Redis 7.0 or later. Give it to a box; its methods are not for apps. It promises less than a SQL
 * repository:
 *
 * - Handlers run at least once. They must say `transactional: false`, and one that is done runs again if its process
 *   dies before Redis has recorded that.
 * - A message is as durable as Redis's persistence, replication and eviction settings make it; `doctor` checks them.
 * - Nothing can be written in a transaction of yours, so it cannot keep an outbox.
 *
 * @example new RedisInboxRepository(new Redis(url), { keyPrefix: 'billing' })
 * @example new RedisInboxRepository({ url: 'redis://localhost' })
 */
export class RedisInboxRepository implements MessageStore<undefined> {
  readonly capabilities: Capabilities = { announcements: true };
  readonly transactionScope: object;
  private readonly commands: Commands;
  private readonly runner: Runner;
  private readonly searches: Searches;
  private readonly overseer: Overseer;
  private readonly announcer: Announcer;
  private logger = defaultLogger;
  private opens = 0;

  /** `redis` is a `Redis` or `Cluster` of ioredis, which stays yours to close, or where to connect: `REDIS_URL` by default. */
  constructor(redis?: RedisClient | RedisConnectionOptions, options?: RedisOptions) {
    const target = readTarget(redis, options, 'RedisInboxRepository');
    this.transactionScope = 'client' in target ? target.client : this;
    this.commands = new Commands(target);
    this.runner = new Runner(this.commands);
    this.searches = new Searches(this.runner);
    this.overseer = new Overseer(this.runner);
    this.announcer = pubSubAnnouncer(this.commands, () => this.logger);
  }

  async open(logger: Logger): Promise<void> {
    this.commands.open();
    try {
      await checkServer(this.commands);
    } catch (error) {
      this.commands.close();
      throw error;
    }
    if (this.opens++ === 0) this.logger = logger;
  }

  async close(): Promise<void> {
    if (this.opens === 0) return;
    if (--this.opens === 0) await within(LAST_ANNOUNCEMENTS_MS, this.announcer.close(), () => undefined);
    this.commands.close();
  }

  transaction<Result>(): Promise<Result> {
    return Promise.reject(noTransactions());
  }

  afterTransaction(): void {
    throw noTransactions();
  }

  async write(box: Box, request: Store.WriteRequest, transaction?: unknown): Promise<Store.Repeat[]> {
    if (transaction) throw noTransactions();
    const repeats: Store.Repeat[] = [];
    let offset = 0;
    for (const part of splitWrite(request)) {
      const { messages, values } = encodeMessages(part);
      const { answer } = await this.runner.run<LuaList<Store.Repeat>>(WRITE, box, { ...request, messages }, values);
      for (const { index, originalId } of listOf(answer)) repeats.push({ index: offset + index, originalId });
      offset += part.length;
    }
    return repeats;
  }

  async reserved(box: Box, repeatKeys: readonly string[]): Promise<readonly Store.Repeat[]> {
    return listOf((await this.runner.run<LuaList<Store.Repeat>>(RESERVED, box, { repeatKeys })).answer);
  }

  async claim(queue: Queue, request: Store.ClaimRequest): Promise<Store.ClaimResult> {
    const token = randomUUID();
    return decodeClaim(await this.runner.run<ClaimAnswer>(CLAIM, queue, { ...request, token }), token);
  }

  async renew(queue: Queue, tokens: readonly string[]): Promise<readonly string[]> {
    return listOf((await this.runner.run<LuaList<string>>(RENEW, queue, { tokens })).answer);
  }

  async settle(queue: Queue, settlements: readonly Store.Settlement[]): Promise<Store.SettleResult> {
    const { answer } = await this.runner.run<{ refused: LuaList<string>; rewindTo?: string }>(SETTLE, queue, {
      settlements,
    });
    return { refused: listOf(answer.refused).map(Number), rewindTo: seqOrNull(answer.rewindTo) };
  }

  async markHandled(queue: Queue, request: Store.MarkRequest, transaction?: unknown): Promise<void> {
    if (transaction) throw noTransactions();
    const { answer } = await this.runner.run<{ lost?: true }>(MARK_HANDLED, queue, request);
    if (answer.lost) throw new LeaseLostError();
  }

  async merge(queue: Queue, token: string, merges: readonly Store.Merge[]): Promise<void> {
    const request = { token, merges: merges.map((merge) => ({ ...merge, body: null })) };
    const bodies = merges.map(({ body }) => toBuffer(body));
    const { answer } = await this.runner.run<{ lost?: true }>(MERGE, queue, request, bodies);
    if (answer.lost) throw new LeaseLostError();
  }

  async resign(queue: Queue, consumer: string): Promise<void> {
    await this.runner.run(RESIGN, queue, { consumer });
  }

  announce({ box }: Box): void {
    this.announcer.announce(box);
  }

  watch({ box }: Box, listener: () => void): () => void {
    return this.announcer.watch(box, listener);
  }

  stats(box: Box): Promise<Store.BoxStats> {
    return this.overseer.stats(box);
  }

  find(box: Box, filter: Store.StoreFilter, page: Store.Page): Promise<readonly FoundMessage[]> {
    return this.searches.find(box, filter, page);
  }

  count(box: Box, filter: Store.StoreFilter): Promise<number> {
    return this.searches.count(box, filter);
  }

  change(box: Box, change: Store.Change, filter: Store.StoreFilter, page: Store.Page): Promise<Store.ChangeResult> {
    return this.searches.change(box, change, filter, page);
  }

  async setPaused(box: Box, destination: string | null, paused: boolean): Promise<void> {
    await this.runner.run(SET_PAUSED, box, { destination: destination ?? '', paused });
  }

  async paused(box: Box): Promise<(string | null)[]> {
    const { answer } = await this.runner.run<LuaList<string>>(PAUSED, box);
    return listOf(answer)
      .toSorted()
      .map((destination) => destination || null);
  }

  async sweep(box: Box, request: Store.SweepRequest): Promise<Store.SweepResult> {
    return (await this.runner.run<Store.SweepResult>(SWEEP, box, request)).answer;
  }

  async clearBox(box: Box): Promise<void> {
    await this.runner.run(CLEAR, box);
  }

  async heartbeat(box: Box, heartbeat: Store.Heartbeat): Promise<void> {
    await this.runner.run(HEARTBEAT, box, heartbeat);
  }

  boxes(): Promise<readonly Store.StoredBox[]> {
    return this.overseer.boxes();
  }

  queues(box: Box): Promise<readonly Store.QueueStats[]> {
    return this.overseer.queues(box);
  }

  scan(box: Box, filter: Store.StoreFilter, request: Store.ScanRequest): Promise<Store.ScanResult> {
    return this.searches.scan(box, filter, request);
  }

  heldKeys(box: Box, request: Store.HeldKeysRequest): Promise<Store.HeldKeysResult> {
    return this.overseer.heldKeys(box, request);
  }

  async diagnose(): Promise<readonly Store.Finding[]> {
    this.commands.open();
    return diagnose(this.commands).finally(() => this.commands.close());
  }
}
