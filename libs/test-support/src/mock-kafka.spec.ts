import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import kafkajs from 'kafkajs';
import { describeIf } from './describe-with.js';
import { findKcat, startMockKafka } from './mock-kafka.js';

describeIf(findKcat() !== undefined, 'kcat installed', 'The mock Kafka', () => {
  test('clients that come at once while it has no CPU all connect, at their first try', async () => {
    const mock = await startMockKafka();
    const config = { ...mock.clientConfig, logLevel: kafkajs.logLevel.NOTHING, retry: { retries: 0 } };
    const admins = Array.from({ length: 12 }, () => new kafkajs.Kafka(config).admin());
    try {
      mock.signal('SIGSTOP');
      const connecting = Promise.allSettled(admins.map((admin) => admin.connect()));
      await sleep(100);
      mock.signal('SIGCONT');
      expect((await connecting).filter(({ status }) => status === 'rejected')).toEqual([]);
    } finally {
      await Promise.all(admins.map((admin) => admin.disconnect()));
      await mock.stop();
    }
  });
});
