import assert from 'node:assert/strict';
import type { MessageStore } from '../../../core/src/index.js';
import type { ClaimResult, Queue, Settlement, SettleResult, StoredMessage } from '../../../core/src/internal.js';
import { idsOf } from './assertions.js';
import type { TestOutcome } from './fixtures.js';
import type { TestStores } from './test-stores.js';

interface Owner {
  readonly store: MessageStore;
  readonly queue: Queue;
  readonly run: TestStores;
}

interface MarkOptions {
  readonly handler?: string | null;
  readonly handlers?: readonly string[];
  readonly last?: boolean;
  readonly transaction?: unknown;
}

/** A claim's result, with methods that settle, mark, merge or renew its messages, which they take by id. */
export class TestClaim {
  readonly ids: readonly string[];

  constructor(
    private readonly owner: Owner,
    readonly result: ClaimResult,
  ) {
    this.ids = idsOf(result.messages);
  }

  get token(): string {
    return this.result.token ?? assert.fail('The claim found no message.');
  }

  message(id: string): StoredMessage {
    const message = this.result.messages.find((candidate) => candidate.id === id);
    return message ?? assert.fail(`The claim has [${this.ids.join(', ')}], but not ${id}.`);
  }

  seq(id: string): number {
    return this.message(id).seq;
  }

  settlement(verdicts: Readonly<Record<string, TestOutcome>>): Settlement {
    const outcomes = Object.entries(verdicts).map(([id, verdict]) => ({ ...verdict, seq: this.seq(id) }));
    return { token: this.token, outcomes };
  }

  settle(verdicts: Readonly<Record<string, TestOutcome>>): Promise<SettleResult> {
    return this.owner.store.settle(this.owner.queue, [this.settlement(verdicts)]);
  }

  settleAll(verdict: TestOutcome): Promise<SettleResult> {
    return this.settle(Object.fromEntries(this.ids.map((id) => [id, verdict])));
  }

  mark(ids: readonly string[], options: MarkOptions = {}): Promise<void> {
    const { handler = 'handler', handlers = [], last = false, transaction = null } = options;
    const messages = ids.map((id) => ({ seq: this.seq(id), handlers, last }));
    return this.owner.store.markHandled(this.owner.queue, { token: this.token, handler, messages }, transaction);
  }

  /** Each entry names a message and those that it absorbs. Its event type becomes `merged`. */
  merge(groups: Readonly<Record<string, readonly string[]>>): Promise<void> {
    const merges = Object.entries(groups).map(([id, absorbed]) => ({
      seq: this.seq(id),
      eventType: 'merged',
      metadata: '{"merged":"yes"}',
      contentType: 'text/plain',
      schemaVersion: 'merged',
      body: Buffer.from('merged'),
      absorbed: absorbed.map((other) => this.seq(other)),
    }));
    return this.owner.store.merge(this.owner.queue, this.token, merges);
  }

  /** Resolves to whether the lease is current. */
  async renew(leaseMs: number = this.owner.queue.leaseMs): Promise<boolean> {
    return (await this.owner.store.renew({ ...this.owner.queue, leaseMs }, [this.token])).includes(this.token);
  }

  /**
   * Makes the lease expire, by renewing it for 1 ms. Tests can then use long leases, and never race against a short
   * one.
   */
  async expire(): Promise<void> {
    assert.ok(await this.renew(1), 'The lease should have been current.');
    await this.owner.run.pass(1);
  }
}
