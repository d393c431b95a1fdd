import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type {
  BoxEvent,
  Handler,
  HandlerOptions,
  InboxService,
  MessageState,
  OutboxService,
  OutcomeCounts,
} from '../../../../core/src/index.js';
import { eventually, same, staysPending } from '../assertions.js';
import type { TestQueue } from '../test-queue.js';
import type { Input } from './inputs.js';
import type { SpiedStore } from './spied-store.js';

export const NOTHING: OutcomeCounts = { done: 0, retrying: 0, deferred: 0, dead: 0 };
const QUIET_MS = 40;

type EventOf<Type> = Extract<BoxEvent, { readonly type: Type }>;

export interface BoxParts {
  readonly spy: SpiedStore;
  /** Direct access to the box's default queue, with which a test plays the part of another process. */
  readonly queue: TestQueue;
  /** The names of the messages in each call of the publisher or handler. */
  readonly calls: string[][];
  readonly logs: string[];
  write(inputs: readonly Input[], transaction: unknown): Promise<unknown>;
}

/** A real service, with a record of what it did. */
export class TestBox<Service extends OutboxService | InboxService = OutboxService | InboxService> {
  readonly spy: SpiedStore;
  readonly queue: TestQueue;
  readonly calls: string[][];
  readonly logs: string[];
  private readonly events: BoxEvent[] = [];

  constructor(
    readonly service: Service,
    private readonly parts: BoxParts,
  ) {
    ({ spy: this.spy, queue: this.queue, calls: this.calls, logs: this.logs } = parts);
    service.events$.subscribe((event) => this.events.push(event));
  }

  /** The name of every attempt's message, in the order in which they began. */
  get seen(): string[] {
    return this.calls.flat();
  }

  seenOf(key: string): string[] {
    return this.seen.filter((name) => name.startsWith(key));
  }

  async write(inputs: readonly Input[], transaction?: unknown): Promise<void> {
    await this.parts.write(inputs, transaction);
  }

  /** Registers a handler, which has a transaction if the store can give it one. */
  handle(
    this: TestBox<InboxService>,
    eventType: string | string[],
    handler: Handler,
    options?: Omit<HandlerOptions, 'batch'>,
  ): void {
    this.service.registerHandler(eventType, handler, {
      transactional: this.queue.run.handlersHaveTransactions,
      ...options,
    });
  }

  /** Flushes, and checks the counts. Those left out must be 0. */
  async flushes(counts: Partial<OutcomeCounts>): Promise<void> {
    same(await this.service.flush(), { ...NOTHING, ...counts });
  }

  /** Checks the state of each message in the box, by name. */
  async holds(states: Readonly<Record<string, MessageState>>): Promise<void> {
    same(Object.fromEntries((await this.service.find()).map(({ payload, state }) => [String(payload), state])), states);
  }

  async get(name: string): Promise<Awaited<ReturnType<Service['find']>>[number]> {
    const found = (await this.service.find()).find(({ payload }) => payload === name);
    return found ?? assert.fail(`The box does not hold ${name}.`);
  }

  emitted<Type extends BoxEvent['type']>(type: Type): EventOf<Type>[] {
    return this.events.filter((event): event is EventOf<Type> => event.type === type);
  }

  emits(type: BoxEvent['type'], count = 1): Promise<void> {
    return eventually(`${count} × ${type} was emitted`, () => this.emitted(type).length >= count);
  }

  begins(name: string): Promise<void> {
    return eventually(`an attempt at ${name} began`, () => this.seen.includes(name));
  }

  /** Makes the box's leases expire without its noticing, and keeps it from claiming until `thaw`. */
  async freeze(): Promise<void> {
    await this.spy.freeze();
    await this.queue.run.pass(1);
  }

  thaw(): void {
    this.spy.faults = {};
  }

  /**
   * Checks that `work`, such as a stop or a flush, is still unfinished once the box has no store call under way and
   * makes no new one. A slow store then cannot be the reason that it waits.
   */
  keepsWaiting(work: Promise<unknown>): Promise<void> {
    const idle = eventually('the box stopped calling its store', async () => {
      await this.spy.callsEnded();
      await sleep(QUIET_MS);
      return (await this.spy.callsEnded()) === 0;
    });
    return staysPending(work, idle);
  }

  /** Resolves once the box has made no claim for a moment. It times out if the box is in a busy loop. */
  becomesIdle(): Promise<void> {
    return eventually('the box stopped claiming', async () => {
      const claims = this.spy.count('claim');
      await this.spy.claimsEnded();
      await sleep(QUIET_MS);
      return this.spy.count('claim') === claims;
    });
  }
}
