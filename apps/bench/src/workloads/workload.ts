import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '../stores/store.js';
import { payloadOf, type Payload, type Queue } from '../system.js';

export interface Run {
  readonly store: Store;
  /** The system, or for a workload about Event Forge alone, the variant. */
  readonly contender: string;
  readonly url: string;
  /** How long a measurement takes at most. Some workloads take a multiple. */
  readonly seconds: number;
  /** How long a workload that is `longRunning` takes. */
  readonly minutes: number;
  /** The messages a second that such a workload sends, if it is not to choose that itself. */
  readonly rate: number | undefined;
  /** The number of the round, from 0. */
  readonly round: number;
}

/** The first figure is the one that runs are ranked by. The samples of all rounds are taken together. */
export type Figures = Record<string, number | number[]>;

export interface Workload {
  readonly contenders: readonly string[];
  /** Limits the heap of the process that runs it. */
  readonly heapMegabytes?: number;
  /** It needs a broker, whose URL it finds in `RABBITMQ_URL`. */
  readonly usesRabbitMQ?: boolean;
  /** It runs only if it is named, and then for one round of `minutes`. */
  readonly longRunning?: boolean;
  /** Fills the database, in a process of its own. */
  readonly prepare?: (run: Run) => Promise<void>;
  /** Names the contender whose prepared database this one can use too. */
  readonly preparedBy?: (contender: string) => string;
  /** Each round goes on with the database of the last, and not with one that is freshly prepared. */
  readonly keepsDatabase?: boolean;
  run(run: Run): Promise<Figures>;
}

export const MESSAGES = 100_000;
export const SMALL_HEAP_MEGABYTES = 128;
/** The key whose messages always fail. */
export const STUCK = 'stuck';

export const oneOf1000 = (n: number): string => `key-${n % 1000}`;
export const ownKey = (n: number): string => `order-${n}`;

/** The untimed start of a steady workload. Node is still compiling code during it, which an app pays for only once. */
export const warmUpSeconds = (seconds: number): number => Math.min(5, 1.25 * seconds);

export async function fill(
  queue: Pick<Queue, 'writeMany'>,
  count: number,
  make: (n: number) => Payload = (n) => payloadOf(n),
  atOnce = 2000,
): Promise<void> {
  for (let first = 0; first < count; first += atOnce) {
    await queue.writeMany(Array.from({ length: Math.min(atOnce, count - first) }, (_, index) => make(first + index)));
  }
}

/** Measures a rate. It counts from its creation until `expected` is reached or time is up. */
export class Meter {
  private count = 0;
  private readonly startedAt = performance.now();
  private reached: () => void = () => undefined;
  private readonly full = new Promise<void>((resolve) => (this.reached = resolve));

  constructor(private readonly expected: number) {}

  add(count = 1): void {
    this.count += count;
    if (this.count >= this.expected) this.reached();
  }

  async perSecond(seconds: number): Promise<number> {
    await Promise.race([this.full, sleep(seconds * 1000, undefined, { ref: false })]);
    return (this.count * 1000) / (performance.now() - this.startedAt);
  }
}

interface Backlog {
  readonly stored: number;
  /** The clock stops at this many distinct messages, so it never runs on an empty queue. */
  readonly expected: number;
  readonly seconds: number;
}

export async function drain(queue: Queue, { stored, expected, seconds }: Backlog): Promise<Figures> {
  const meter = new Meter(expected);
  const seen = new Set<number>();
  const latest = new Map<string, number>();
  let [outOfOrder, repeated] = [0, 0];
  await queue.consume(({ n, key }) => {
    if (key === STUCK) throw new Error('This key is meant to fail.');
    if (key !== undefined) {
      if (n < (latest.get(key) ?? -1)) outOfOrder++;
      latest.set(key, n);
    }
    if (seen.has(n)) repeated++;
    else meter.add();
    seen.add(n);
  });
  const figures = { perSecond: await meter.perSecond(seconds), outOfOrder, repeated };
  if (!queue.stop || !queue.count) return figures;
  await queue.stop();
  const left = await queue.count();
  return { ...figures, outOfOrder, repeated, missing: Math.abs(stored - left - seen.size) };
}
