import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { InMemoryOutboxRepository } from 'event-forge/testing';
import { guarded, OWN_PAGE, PLATFORMS, startApp, type App } from '../test/app.fixture.js';

const BOX = 'box=outbox:default';
const SECRET = 'hush';

class UserGuard {
  canActivate(context: any) {
    context.switchToHttp().getRequest().user = { id: 7, email: 'ada@example.com' };
    return true;
  }
}

describe.each(PLATFORMS)('on %s', (platform) => {
  let app: App;
  const post = (path: string, body?: unknown) =>
    app.call(
      'POST',
      path,
      body === undefined ? OWN_PAGE : { ...OWN_PAGE, 'content-type': 'text/plain' },
      JSON.stringify(body),
    );
  const latest = async () => (await app.outbox.audit.list({ limit: 1 }))[0];
  const deadLetter = async (fields: object = {}) => (await app.write({ payload: { error: 'No' }, ...fields }))[0]!;

  beforeAll(async () => {
    app = await startApp(platform, [
      guarded(),
      guarded({ path: 'known', guard: new UserGuard() }),
      guarded({ path: 'proxied', actor: (request: any) => request.headers['x-user'] }),
      guarded({ path: 'masked', mask: { payload: false, errors: false } }),
      guarded({ path: 'looking', readOnly: true }),
    ]);
  });
  afterAll(() => app.nest.close());

  it('records who made each change, from the request', async () => {
    const id = await deadLetter();
    await post(`/known/api/resolve?${BOX}&id=${id}&reason=Obsolete`);
    expect(await latest()).toMatchObject({ action: 'resolve', actor: 'ada@example.com', reason: 'Obsolete', count: 1 });
    await app.call('POST', `/proxied/api/pause?${BOX}`, { ...OWN_PAGE, 'x-user': 'bob' });
    expect(await latest()).toMatchObject({ action: 'pause', actor: 'bob' });
    expect((await post(`/proxied/api/resume?${BOX}`)).status).toBe(403);
    expect((await post(`/event-forge/api/resume?${BOX}&actor=bob`)).status).toBe(400);
    expect(await app.outbox.paused()).toEqual(['*']);
    await post(`/event-forge/api/resume?${BOX}`);
    expect(await latest()).toMatchObject({ action: 'resume', actor: 'unknown user at 127.0.0.1' });
  });

  it('amends a dead letter, and says what is wrong with an amendment', async () => {
    const id = await deadLetter();
    const amend = (body: unknown, target = id) => post(`/known/api/amend?${BOX}&id=${target}`, body);
    expect(await amend({ metadata: { a: 1 } })).toMatchObject({
      status: 400,
      body: expect.stringContaining('metadata.a'),
    });
    expect((await amend(undefined)).status).toBe(400);
    expect((await amend({ payload: 1 }, 'gone')).status).toBe(404);
    expect((await amend({ payload: { name: 'é🔑' } })).json()).toEqual({ changed: 1 });
    expect(await app.outbox.deadLetters.list({ id })).toMatchObject([{ payload: { name: 'é🔑' } }]);
    expect(await latest()).toMatchObject({ action: 'amend', actor: 'ada@example.com' });
  });

  it('counts and erases by metadata, and refuses an empty filter', async () => {
    const id = await deadLetter({ metadata: { user: 'a=b' } });
    expect((await post(`/known/api/erase?${BOX}`, {})).status).toBe(400);
    expect((await post(`/known/api/erasable?${BOX}`, { metadata: 'user=a=b' })).json()).toEqual({ count: 1 });
    expect((await post(`/known/api/erase?${BOX}`, { metadata: 'user=a=b' })).json()).toEqual({ changed: 1 });
    expect(await app.outbox.find({ id })).toEqual([]);
  });

  it('lets a masked or read-only view neither amend, erase nor guess, and masks reasons', async () => {
    const id = await deadLetter({ metadata: { user: SECRET } });
    for (const path of ['masked', 'looking']) {
      expect((await post(`/${path}/api/amend?${BOX}&id=${id}`, { payload: 1 })).status).toBe(403);
      for (const name of ['erasable', 'erase'])
        expect((await post(`/${path}/api/${name}?${BOX}`, { metadata: `user=${SECRET}` })).status).toBe(403);
    }
    await app.outbox.deadLetters.resolve({ metadata: { user: SECRET } }, { actor: 'ada', reason: `It was ${SECRET}` });
    const { body, json } = await app.call('GET', `/masked/api/audit?${BOX}`);
    expect(json().entries[0]).toMatchObject({ action: 'resolve', count: 1, reason: '(masked)' });
    expect(body).not.toContain(SECRET);
  });
});

it('still replays on a store that keeps no audit log, and refuses to amend there', async () => {
  const repository = Object.assign(new InMemoryOutboxRepository(), { capabilities: { transactions: true } });
  const app = await startApp('express', [guarded()], { repository });
  try {
    const [id] = await app.write({ payload: { error: 'No' } });
    const amended = await app.call('POST', `/event-forge/api/amend?${BOX}&id=${id}`, OWN_PAGE, '{"payload":1}');
    expect(amended).toMatchObject({ status: 400, body: expect.stringContaining('needs an audit log') });
    expect((await app.call('POST', `/event-forge/api/replay?${BOX}&id=${id}`)).json()).toEqual({ changed: 1 });
  } finally {
    await app.nest.close();
  }
});
