import { expect, it } from '@jest/globals';
import { until } from '../../../../libs/test-support/src/index.js';
import { Announcer } from './announcer.js';

it('wakes its watchers after listening again, even if the loss came with the answer to the LISTEN before', async () => {
  const story: string[] = [];
  const announcer: Announcer = new Announcer({
    name: 'LISTEN',
    send: () => Promise.resolve(),
    logger: () => console,
    async listen() {
      await Promise.resolve();
      if (story.push('listen') === 1) announcer.onDisconnect();
    },
  });
  announcer.watch('outbox:default', () => story.push('wake'));
  await until(() => story.lastIndexOf('listen') > 0);
  await announcer.close();
  expect(story).toEqual(['listen', 'wake', 'listen', 'wake']);
});
