import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  NO_TRANSACTION,
  OutboxService,
  type BoxEvent,
  type Logger,
  type OutboxMessage,
  type OutboxMessageInput,
  type Publisher,
} from '../../../../core/src/index.js';
import { runToEnd } from '../../../../core/src/internal.js';
import { InMemoryOutboxRepository } from '../../memory/in-memory.store.js';
import { idsOf, same, sameMembers } from '../assertions.js';
import type { ArrivedMessage, PublisherHarness } from './harness.js';

export type Input = OutboxMessageInput & { readonly id: string; readonly key: string | null };
export type PublisherTests = Readonly<Record<string, (run: PublisherRun) => Promise<void>>>;
type Outcome = Extract<BoxEvent, { type: 'done' | 'retrying' | 'deferred' | 'dead' }>;

const MIB = 1024 * 1024;
const quiet = (): void => undefined;
const logger: Logger = { log: quiet, warn: quiet, error: quiet };

export function input(key: string | null, fields: Partial<Input> = {}): Input {
  return { id: randomUUID(), eventType: 'contract.tested', payload: { cents: 500 }, key, ...fields };
}

/** The state of one test: a destination, its publisher, and a real outbox that sends through it. */
export class PublisherRun {
  readonly events: BoxEvent[] = [];
  readonly outbox: OutboxService;
  private publisher: Promise<Publisher> | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    readonly harness: PublisherHarness,
    private readonly waitMs: number,
  ) {
    this.outbox = new OutboxService({
      repository: new InMemoryOutboxRepository(),
      publisher: (): Promise<Publisher> => this.create(),
      logger,
      config: {
        pollingIntervalMs: 20,
        backoffBaseSeconds: 0.02,
        maxBackoffSeconds: 0.2,
        maxRetries: 1000,
        batchBytes: 128 * MIB,
        limits: { payloadBytes: 128 * MIB, metadataBytes: MIB },
      },
    });
    this.outbox.events$.subscribe((event) => this.events.push(event));
  }

  /** Returns an optional part of the harness that a topic requires, and fails the test if it is missing. */
  need<Name extends 'outage' | 'refusal' | 'oversized'>(name: Name): NonNullable<PublisherHarness[Name]> {
    const part = this.harness[name];
    assert.ok(part, `The harness has no ${name}. Add it, or say why it does not apply in options.without.${name}.`);
    return part;
  }

  /** Writes the messages in one call, so that one claim takes them all, and starts polling. */
  async send(inputs: readonly Input[]): Promise<void> {
    await this.outbox.createMessages(inputs, NO_TRANSACTION);
    await this.outbox.startPolling();
  }

  /** Calls `publish` directly. An outbox would never call it on a publisher that has `publishBatch`. */
  async publishDirectly(inputs: readonly Input[]): Promise<void> {
    const publisher = await this.create();
    const createdAt = new Date();
    await publisher.connect?.({ logger });
    for (const { id, eventType, payload, key } of inputs) {
      const fields = { metadata: {}, priority: 0, destination: 'default', createdAt };
      const message: OutboxMessage = { id, eventType, payload, key, ...fields };
      await runToEnd(publisher.publish(message, { attempt: 1, signal: new AbortController().signal }));
    }
  }

  outcomes(...types: Outcome['type'][]): Outcome[] {
    return this.events.filter((event): event is Outcome => (types as string[]).includes(event.type));
  }

  async until(what: string, check: () => boolean | Promise<boolean>): Promise<void> {
    const deadline = performance.now() + this.waitMs;
    while (!(await check())) {
      const trouble = this.events.findLast((event) => 'error' in event || 'errors' in event);
      if (performance.now() > deadline) assert.fail(`Gave up waiting until ${what}. ${JSON.stringify(trouble ?? '')}`);
      await sleep(10);
    }
  }

  /**
   * Waits for these messages, and checks that no others arrived and that each key is in order. It ignores duplicates.
   */
  async arrivals(expected: readonly Input[]): Promise<ArrivedMessage[]> {
    const firsts = new Map<string, ArrivedMessage>();
    await this.until(`${expected.length} messages have arrived`, async () => {
      for (const message of await this.harness.read()) {
        if (!firsts.has(message.messageId)) firsts.set(message.messageId, message);
      }
      return firsts.size >= expected.length;
    });
    const arrived = [...firsts.keys()];
    sameMembers(arrived, idsOf(expected));
    for (const key of new Set(expected.flatMap((message) => message.key ?? []))) {
      const ids = idsOf(expected.filter((message) => message.key === key));
      const order = arrived.filter((id) => ids.includes(id)).map((id) => ids.indexOf(id));
      same({ key, order }, { key, order: [...ids.keys()] });
    }
    return expected.flatMap(({ id }) => firsts.get(id) ?? []);
  }

  /** Waits until the outbox reports these as delivered and they have arrived. Only `allowedToFail` may have failed. */
  async delivered(expected: readonly Input[], allowedToFail?: Input): Promise<ArrivedMessage[]> {
    await this.until(`${expected.length} messages are delivered`, () => {
      const [failure] = this.outcomes('retrying', 'dead').filter(({ id }) => id !== allowedToFail?.id);
      assert.ok(!failure, `A message that was not at fault used an attempt: ${JSON.stringify(failure)}`);
      return this.outcomes('done').length >= expected.length;
    });
    sameMembers(idsOf(this.outcomes('done')), idsOf(expected));
    return this.arrivals(expected);
  }

  /** Closes the publisher more than once, as happens when both an outbox and the app close it. */
  closePublisher(): Promise<void> {
    const close = async (): Promise<void> => {
      try {
        await this.outbox.close();
        const publisher = await this.publisher;
        await publisher?.close?.();
        await publisher?.close?.();
      } finally {
        await this.harness.closeClient?.();
      }
    };
    return (this.closing ??= close());
  }

  private create(): Promise<Publisher> {
    return (this.publisher ??= Promise.resolve(this.harness.createPublisher()));
  }
}
