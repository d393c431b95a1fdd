import assert from 'node:assert/strict';
import { ConfigurationError, InboxService, OutboxService } from '../../../../core/src/index.js';
import { same } from '../assertions.js';
import { BASIC_CAPABILITIES, OPTIONAL_CAPABILITIES, type Capability, type Topic } from '../topic.js';

export const CAPABILITIES: readonly Capability[] = [...BASIC_CAPABILITIES, ...OPTIONAL_CAPABILITIES];

const MESSAGE = { messageId: 'a', source: 'test', eventType: 'test', payload: null };
const nothing = (): Promise<void> => Promise.resolve();
const isRefusal = (error: unknown): boolean =>
  error instanceof ConfigurationError && error.message.includes('needs a transaction');

/** Checks that `lacks` matches the store's capabilities, so that it cannot skip the tests of one that the store has. */
export function capabilities(lacks: readonly Capability[]): Topic {
  return (it) => {
    it('declares just those that the lacks option leaves', (q) => {
      const checked = new Set([...BASIC_CAPABILITIES, ...lacks]);
      const lacking = [...checked].filter((capability) => !q.store.capabilities[capability]);
      same(lacking.toSorted(), lacks.toSorted());
      return nothing();
    });

    if (!lacks.includes('transactions')) return;

    it('is refused for an outbox, a transactional handler, and any call with a transaction', async (q, run) => {
      const options = { name: run.uniqueName(), repository: q.store };
      assert.throws(() => new OutboxService({ ...options, publisher: { publish: nothing } }), isRefusal);
      const inbox = new InboxService(options);
      run.defer(() => inbox.close());
      assert.throws(() => inbox.registerHandler('*', nothing), isRefusal);
      await assert.rejects(inbox.withTransaction(nothing), isRefusal);
      await assert.rejects(inbox.receiveMessage(MESSAGE, {}), isRefusal);

      same(await inbox.receiveMessage(MESSAGE), { duplicate: false });
      const [claimed = assert.fail('Nothing was claimed.')] = await inbox.claim();
      await assert.rejects(claimed.complete({}), isRefusal);
      await claimed.complete();
    });
  };
}
