import { expect, it } from '@jest/globals';
import { DestinationUnavailableError, InboxService } from 'event-forge';
import { until } from '../../../../libs/test-support/src/index.js';
import { guarded, startApp } from '../test/app.fixture.js';

it('keeps error text and links from metadata out of the outages and stories of a masked dashboard', async () => {
  const app = await startApp('express', [guarded({ mask: true, refreshIntervalMs: 100 })]);
  const read = (route: string) => app.call('GET', `/event-forge/api/${route}`);
  try {
    const metadata = { correlationId: 'talk', causationId: 'talk' };
    const [id] = await app.write({ payload: { error: 'Jane Doe' }, metadata });
    const story = await read(`story?id=${id}`);
    expect(story.json().events[1]).toMatchObject({ error: { name: 'PermanentError', message: '(masked)' } });
    expect(story.body).not.toMatch(/Jane|talk/);
    expect((await read('story?id=talk')).json()).toMatchObject({
      messages: [],
      gaps: [{ reason: 'masked' }, { reason: 'noHistory' }],
    });

    const inbox = app.nest.get(InboxService);
    inbox.registerHandler('a', () => Promise.reject(new DestinationUnavailableError('Jane Doe')));
    await inbox.receiveMessage({ eventType: 'a', source: 's', messageId: '1', payload: {} });
    await inbox.startPolling();
    await until(async () => (await read('overview')).body.includes('DestinationUnavailableError'));
    expect((await read('overview')).body).not.toContain('Jane');
  } finally {
    await app.nest.close();
  }
});
