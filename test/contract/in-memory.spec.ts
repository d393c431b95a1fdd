import { describe, it } from '@jest/globals';
import {
  describeStoreContract,
  InMemoryInboxRepository,
  InMemoryOutboxRepository,
  TestClock,
  type StoreHarness,
} from 'event-forge/testing';
import { sized } from '../../libs/test-support/src/sized.js';
import { MemoryTransaction } from '../../packages/testing/src/internal.js';
import { describeModel } from './model/describe-model.js';

function onTestClock(): StoreHarness {
  const clock = new TestClock();
  return {
    store: new InMemoryOutboxRepository({ clock }),
    countLockWaits: () => MemoryTransaction.lockWaits,
    advance: (ms: number): void => {
      clock.advance(ms);
    },
  };
}

describeStoreContract('InMemoryOutboxRepository on a test clock', { describe, it }, onTestClock);
describeModel('InMemoryOutboxRepository', sized(100, 300), onTestClock);

const store = new InMemoryInboxRepository();
describeStoreContract('InMemoryInboxRepository in real time', { describe, it }, () => ({ store }), {
  only: ['transactions', 'schedules', 'leases', 'handler marks'],
});
