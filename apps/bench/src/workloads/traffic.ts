import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { payloadOf, type Queue } from '../system.js';
import { ownKey } from './workload.js';
import { request, runWriters, type Sender } from './writers.js';

/** Messages count as missing once none has arrived for this long. */
const SILENCE_LIMIT_MS = 10_000;

interface Load {
  readonly seconds: number;
  /** Without it, the writers go as fast as they can. */
  readonly perSecond?: number;
  /** The writers pause while this many messages are on their way. */
  readonly maxUnderway?: number;
}

/** Business transactions whose messages are delivered meanwhile. It remembers a message only until it has arrived. */
export class Traffic {
  private sent = 0;
  private repeated = 0;
  /** For each message that has not arrived, the time at which its COMMIT was sent. */
  private readonly underway = new Map<number, number>();
  private delays: number[] = [];

  constructor(
    private readonly pool: pg.Pool,
    private readonly sender: Sender,
    private readonly keyed: boolean,
  ) {}

  send({ seconds, perSecond, maxUnderway = Infinity }: Load): Promise<void> {
    const [first, startedAt] = [this.sent, performance.now()];
    return runWriters(this.pool, seconds, async (client) => {
      if (this.underway.size >= maxUnderway) return sleep(5);
      const n = this.sent++;
      if (perSecond) await sleep(Math.max(0, startedAt + ((n - first) * 1000) / perSecond - performance.now()));
      const payload = payloadOf(n, this.keyed ? ownKey(n) : undefined);
      await request(this.sender, client, payload, () => this.underway.set(n, performance.now()));
    });
  }

  arrived(n: number): void {
    const sentAt = this.underway.get(n);
    if (sentAt === undefined) this.repeated++;
    else this.delays.push(performance.now() - sentAt);
    this.underway.delete(n);
  }

  /** The milliseconds from COMMIT to arrival, of each message that has arrived since the last call. */
  takeDelays(): number[] {
    const { delays } = this;
    this.delays = [];
    return delays;
  }

  /** Waits for the messages that are on their way, for as long as some keep arriving. */
  async catchUp(): Promise<void> {
    let [left, lastArrivalAt] = [this.underway.size, performance.now()];
    while (left > 0 && performance.now() < lastArrivalAt + SILENCE_LIMIT_MS) {
      await sleep(5);
      if (this.underway.size < left) [left, lastArrivalAt] = [this.underway.size, performance.now()];
    }
  }

  /** Stops the queue. A message that has arrived but is still stored would come again, so it counts as repeated. */
  async finish(queue: Pick<Queue, 'stop' | 'count'> = {}): Promise<{ missing: number; repeated: number }> {
    await this.catchUp();
    await queue.stop?.();
    const missing = this.underway.size;
    const stored = (await queue.count?.()) ?? 0;
    return { missing, repeated: this.repeated + Math.max(0, stored - missing) };
  }
}
