import assert from 'node:assert/strict';
import type { MessageState, MessageStore } from '../../../core/src/index.js';
import type {
  Change,
  ChangeResult,
  ClaimRequest,
  FoundMessage,
  Page,
  Queue,
  Repeat,
  StoreFilter,
  WriteRequest,
} from '../../../core/src/internal.js';
import { idsOf, same, sameMembers } from './assertions.js';
import { DONE, HOUR, newMessage, type Draft } from './fixtures.js';
import { TestClaim } from './test-claim.js';
import type { TestStores } from './test-stores.js';

const ALL: Page = { after: 0, limit: 10_000 };
const MAX_CLAIMS = 1000;

type WriteOptions = Partial<Omit<WriteRequest, 'messages'>> & { readonly transaction?: unknown };

/** The store's operations on one queue, with defaults, so that a test only states the values that matter to it. */
export class TestQueue {
  constructor(
    readonly store: MessageStore,
    readonly run: TestStores,
    readonly queue: Queue,
  ) {}

  /** The same box with other settings, or another of its destinations. */
  with(settings: Partial<Queue>): TestQueue {
    return new TestQueue(this.store, this.run, { ...this.queue, ...settings });
  }

  /** The same queue, through the harness's second store, as another process would see it. */
  onReplica(): TestQueue {
    return new TestQueue(this.run.replica, this.run, this.queue);
  }

  write(drafts: readonly Draft[], { transaction = null, ...options }: WriteOptions = {}): Promise<readonly Repeat[]> {
    const messages = drafts.map((draft) => newMessage(draft, this.queue.destination));
    const request: WriteRequest = { messages, repeatWindowMs: HOUR, onRepeat: 'skip', lockKeys: false, ...options };
    return this.store.write(this.queue, request, transaction);
  }

  /** Claims again while the store finds nothing but says that there may be more. */
  async claim(request: Partial<ClaimRequest> = {}): Promise<TestClaim> {
    const buried = [];
    let { tenantTurn } = request;
    for (let claims = 0; claims < MAX_CLAIMS; claims++) {
      const result = await this.store.claim(this.queue, {
        limit: 100,
        maxBytes: 2 ** 24,
        retries: true,
        ...request,
        tenantTurn,
      });
      tenantTurn = result.tenantTurn ?? tenantTurn;
      same(result.token === null, result.messages.length === 0);
      buried.push(...result.buried);
      if (result.token !== null || !result.more) return new TestClaim(this, { ...result, buried, tenantTurn });
    }
    return assert.fail(`${MAX_CLAIMS} claims in a row were empty but said that there was more.`);
  }

  /** Claims, and checks that exactly these messages came, in this order. */
  async claims(ids: readonly string[], request: Partial<ClaimRequest> = {}): Promise<TestClaim> {
    const claim = await this.claim(request);
    same(claim.ids, ids);
    return claim;
  }

  /** Claims and completes until nothing comes. Resolves to the ids in the order of their claims. */
  async drain(request: Partial<ClaimRequest> = {}): Promise<string[]> {
    const ids: string[] = [];
    for (let claims = 0; claims < MAX_CLAIMS; claims++) {
      const claim = await this.claim(request);
      if (claim.ids.length === 0) return ids;
      ids.push(...claim.ids);
      same((await claim.settleAll(DONE)).refused, []);
    }
    return assert.fail(`The queue is not empty after ${MAX_CLAIMS} claims.`);
  }

  /** Drains, and checks that exactly these messages came, in any order. */
  async drains(ids: readonly string[], request: Partial<ClaimRequest> = {}): Promise<void> {
    sameMembers(await this.drain(request), ids);
  }

  find(filter: StoreFilter = {}, page: Partial<Page> = {}): Promise<readonly FoundMessage[]> {
    return this.store.find(this.queue, filter, { ...ALL, ...page });
  }

  /** Checks that `find` gives exactly these messages, and that `count` agrees. */
  async finds(ids: readonly string[], filter: StoreFilter = {}): Promise<void> {
    same(idsOf(await this.find(filter)), [...ids]);
    same(await this.store.count(this.queue, filter), ids.length);
  }

  async get(id: string, filter: StoreFilter = {}): Promise<FoundMessage> {
    const [message, ...others] = await this.find({ ...filter, ids: [id] });
    assert.ok(message && others.length === 0, `Expected to find message ${id} once.`);
    return message;
  }

  /** The state of each message in the box, by id. */
  async states(filter: StoreFilter = {}): Promise<Record<string, MessageState>> {
    return Object.fromEntries((await this.find(filter)).map(({ id, state }) => [id, state]));
  }

  history(): Promise<Record<string, MessageState>> {
    return this.states({ history: true });
  }

  async runNow(filter: StoreFilter = {}, page: Partial<Page> = {}): Promise<ChangeResult> {
    return (await this.store.runNow?.(this.queue, filter, { ...ALL, ...page })) ?? assert.fail('It has no runNow.');
  }

  change(change: Change, filter: StoreFilter = {}, page: Partial<Page> = {}): Promise<ChangeResult> {
    return this.store.change(this.queue, change, filter, { ...ALL, ...page });
  }
}
