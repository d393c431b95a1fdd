import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '../../../../libs/local-server/src/index.js';

/** How long a workload waits for its last messages, before it counts them as missing. */
export const DELIVERY_LIMIT_MS = 300_000;

/** Waits until `count` reaches `expected`, and resolves to how many are still missing when it gives up. */
export async function missingOf(expected: number, count: () => number): Promise<number> {
  await until(() => count() >= expected, { timeoutMs: DELIVERY_LIMIT_MS }).catch(() => undefined);
  return expected - count();
}

/** A trickle of numbered messages, whose delays show what a load does to the traffic beside it. */
export class Probes {
  private readonly sentAt: number[] = [];
  private readonly stages = new Map<string, Map<number, number>>();

  constructor(private readonly write: (n: number) => Promise<unknown>) {}

  get sent(): number {
    return this.sentAt.length;
  }

  /**
   * Writes about 60 messages a second, at uneven gaps so that no poll interval falls into step with them. It does not
   * wait for one write before the next, because a stall would then hold back the very samples that show it.
   */
  async sendWhile(condition: () => boolean): Promise<void> {
    const writes: Promise<unknown>[] = [];
    while (condition()) {
      const n = this.sentAt.push(performance.now()) - 1;
      writes.push(this.write(n));
      await sleep(10 + (n % 11));
    }
    await Promise.all(writes);
  }

  sendFor(ms: number): Promise<void> {
    const deadline = performance.now() + ms;
    return this.sendWhile(() => performance.now() < deadline);
  }

  /** Notes when a message first reached a stage of its way. */
  reached(stage: string, n: number): void {
    const times = this.timesAt(stage);
    if (!times.has(n)) times.set(n, performance.now());
  }

  /** Waits for every message to reach the stage, and resolves to how many did not. */
  missingAt(stage: string): Promise<number> {
    return missingOf(this.sent, () => this.timesAt(stage).size);
  }

  /** The milliseconds from the start of each write to the stage, for the messages from number `first` on. */
  delaysTo(stage: string, first = 0): number[] {
    const times = this.timesAt(stage);
    return this.sentAt.map((sentAt, n) => (times.get(n) ?? performance.now()) - sentAt).slice(first);
  }

  private timesAt(stage: string): Map<number, number> {
    const times = this.stages.get(stage) ?? new Map<number, number>();
    this.stages.set(stage, times);
    return times;
  }
}
