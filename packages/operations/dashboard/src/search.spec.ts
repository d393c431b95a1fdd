import { afterEach, expect, it } from '@jest/globals';
import { guarded, startApp, type App } from '../test/app.fixture.js';

let app: App;
afterEach(() => app.nest.close());

it('finds a conversation, unless metadata is masked', async () => {
  app = await startApp('express', [guarded(), guarded({ path: 'masked', mask: true })]);
  const [id] = await app.write({ payload: { error: 'No' }, metadata: { correlationId: 'secret' } });
  const get = (path: string) => app.call('GET', path);
  expect((await get('/event-forge/api/search?text=secret')).json()).toMatchObject({
    messages: [{ id }],
    rest: [],
    masked: [],
  });

  // A place in a search that names the field must not get round the mask either.
  for (const rest of ['', '&box=outbox:default&after=correlationId.box.0']) {
    const [right, wrong] = [
      await get(`/masked/api/search?text=secret${rest}`),
      await get(`/masked/api/search?text=guess${rest}`),
    ];
    expect(right.json()).toEqual(wrong.json());
    expect(right.json()).toMatchObject({ messages: [], masked: ['correlationId'] });
  }
  expect((await get('/event-forge/api/search?text=secret&after=id.box.0')).status).toBe(400);
});
