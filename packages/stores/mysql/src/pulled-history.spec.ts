import { expect, it } from '@jest/globals';
import { describeWithMariaDB } from '../../../../libs/test-support/src/index.js';
import { InboxService } from '../../../core/src/index.js';
import { logger, MySqlBoxes, order } from '../test/boxes.fixture.js';
import { MySqlInboxRepository } from './index.js';

describeWithMariaDB('on MariaDB', () => {
  const boxes = new MySqlBoxes();

  it('lists a message in the history that handlers began and a worker completed in a transaction', async () => {
    const config = { enableRetry: true, backoffBaseSeconds: 0, retention: { historySeconds: 60 } };
    const inbox = new InboxService({ repository: new MySqlInboxRepository(boxes.pool()), logger, config });
    boxes.defer(() => inbox.close());
    inbox.registerHandler('*', () => undefined, { name: 'succeeds' });
    inbox.registerHandler('*', () => Promise.reject(new Error('It failed.')), { name: 'fails' });
    await inbox.receiveMessage({ ...order, source: 'shop', messageId: '1' });
    await inbox.flush();
    const [job] = await inbox.claim();
    await inbox.withTransaction(async () => job?.complete());

    const expected = [{ messageId: '1', state: 'done', doneHandlers: ['succeeds'] }];
    expect(await inbox.history.list()).toMatchObject(expected);

    // Version 0.1.0 stores this line, which is not JSON.
    await boxes.sql("update event_forge_history set handlers = concat(handlers, x'0afe')");
    expect(await inbox.history.list()).toMatchObject(expected);
  });
});
