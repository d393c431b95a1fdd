import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { EventForgeDashboardModule } from 'event-forge/dashboard';
import { guarded, OWN_PAGE, PLATFORMS, SIGNED_IN, startApp, type App } from '../test/app.fixture.js';
import { DashboardService } from './dashboard.service.js';

const BOX = 'box=outbox:default';
const SECRET = 'hush';

describe('the boot', () => {
  it('is refused with neither a guard nor the opt-out', () => {
    const advice = /dashboard\.guard is missing.*allowUnauthenticated/;
    expect(() => EventForgeDashboardModule.forRoot({})).toThrow(advice);
    expect(() => EventForgeDashboardModule.forRoot({ allowUnauthenticated: 'false' as never })).toThrow(advice);
    expect(() => EventForgeDashboardModule.forRootAsync({ useFactory: () => ({}) })).toThrow(advice);
  });

  it.each([[[]], [[undefined]], [() => false], [Date], [{}]])('is refused with %p, which guards nothing', (guard) => {
    expect(() => EventForgeDashboardModule.forRoot({ guard: guard as never })).toThrow('dashboard.guard');
  });
});

describe.each(PLATFORMS)('on %s', (platform) => {
  let app: App;
  let id: string;
  let service: DashboardService;
  const registered: [method: string, path: string][] = [];
  const untouched = async () => {
    expect(await app.outbox.deadLetters.count()).toBe(2);
    expect(await app.outbox.paused()).toEqual([]);
  };
  /** Parameters that make each route answer. A new one fails the tests below until it is given its own. */
  const queryOf = (name: string) =>
    ({
      search: 'text=order-1',
      story: `id=${id}`,
      message: `${BOX}&id=${id}&destination=default`,
      messages: `${BOX}&group=dead`,
      'run-now': `${BOX}&all=true`,
      cancel: `${BOX}&all=true`,
      replayed: `${BOX}&ids=${encodeURIComponent(JSON.stringify([id]))}`,
      count: `${BOX}&all=true`,
      replay: `${BOX}&all=true`,
      resolve: `${BOX}&all=true`,
    })[name] ?? BOX;
  const reads = (path: string) => Object.keys(service.reads).map((name) => `${path}/api/${name}?${queryOf(name)}`);
  const changes = (path: string) => Object.keys(service.changes).map((name) => `${path}/api/${name}?${queryOf(name)}`);

  beforeAll(async () => {
    const dashboards = [
      guarded(),
      guarded({ path: 'looking', readOnly: 'true' }),
      guarded({ path: 'masked', mask: true }),
      guarded({ path: 'partly', mask: { payload: ({ payload }) => Object.keys(payload as object), errors: false } }),
      guarded({ path: 'clumsy', mask: { payload: ({ payload }) => JSON.parse(String((payload as any).card)) } }),
    ];
    let server: any;
    app = await startApp(platform, dashboards, {
      prepare(_, instance) {
        server = instance;
        server.addHook?.('onRoute', ({ method, url }: any) => void registered.push([method, url]));
      },
    });
    for (const { route } of server.router?.stack ?? []) {
      for (const method of Object.keys(route?.methods ?? {})) registered.push([method.toUpperCase(), route.path]);
    }
    service = app.nest.get(DashboardService);
    const secret = (error: string) => ({ payload: { card: SECRET, error }, metadata: { user: SECRET } });
    const dead = [{ key: 'order-1', ...secret(`Card ${SECRET} is bad`) }, secret(`No ${SECRET} here`)];
    [id = ''] = await app.write(...dead, { key: 'order-1' });
  });
  afterAll(() => app.nest.close());

  it('lets no route answer without the guard', async () => {
    const names = ['unknown', ...Object.keys({ ...service.reads, ...service.changes })];
    const routes = registered.filter(([, path]) => path.startsWith('/event-forge'));
    expect(routes.length).toBeGreaterThanOrEqual(4);
    for (const [method, pattern] of routes) {
      for (const name of pattern.includes(':name') ? names : ['']) {
        const path = `${pattern.replace(':name', name)}?${queryOf(name)}`;
        const { status } = await app.call(method, path, { ...OWN_PAGE, cookie: 'session=stranger' });
        expect(`${method} ${path}: ${status}`).toBe(`${method} ${path}: 403`);
      }
    }
    await untouched();
  });

  it.each<[string, Record<string, string>]>([
    ['a form or a link', {}],
    ['a script on another site', { 'x-event-forge': 'dashboard', 'sec-fetch-site': 'cross-site' }],
    ['a script on a sibling domain', { 'x-event-forge': 'dashboard', 'sec-fetch-site': 'same-site' }],
    [
      'another origin over plain HTTP',
      { 'x-event-forge': 'dashboard', origin: 'http://a.test', 'x-forwarded-host': 'a.test' },
    ],
    ['a sandboxed frame', { 'x-event-forge': 'dashboard', origin: 'null' }],
  ])('refuses %s, though it has the cookie', async (_, headers) => {
    const status = async (method: string, path: string) =>
      (await app.call(method, path, { ...SIGNED_IN, ...headers })).status;
    for (const path of reads('/event-forge')) expect(await status('GET', path)).toBe(403);
    for (const path of changes('/event-forge')) expect(await status('POST', path)).toBe(403);
    await untouched();
  });

  it('answers its own origin over plain HTTP, and changes nothing on a GET', async () => {
    const headers = { ...SIGNED_IN, 'x-event-forge': 'dashboard', origin: app.url };
    expect((await app.call('POST', `/event-forge/api/resume?${BOX}`, headers)).status).toBe(200);
    for (const path of changes('/event-forge')) expect((await app.call('GET', path)).status).toBe(404);
    await untouched();
  });

  it('forbids framing, caching and outside assets', async () => {
    const { status, headers } = await app.call('GET', '/event-forge', { ...SIGNED_IN, 'sec-fetch-site': 'cross-site' });
    expect(status).toBe(200);
    expect(headers).toMatchObject({ 'x-frame-options': 'DENY', 'cache-control': 'no-store' });
    expect(headers['content-security-policy']).toMatch(/^default-src 'none';.*frame-ancestors 'none'/);
    expect(headers['content-security-policy']).not.toMatch(/unsafe|http|\*/);
  });

  it('refuses every change when read-only, and still reads', async () => {
    for (const path of changes('/looking')) {
      expect(await app.call('POST', path)).toMatchObject({ status: 403, body: expect.stringContaining('read-only') });
    }
    for (const path of reads('/looking')) expect((await app.call('GET', path)).status).toBe(200);
    await untouched();
  });

  it('sends no payload, metadata or error text from any route when masked', async () => {
    const telling = async (base: string) => {
      const answers = await Promise.all(reads(base).map((path) => app.call('GET', path)));
      expect(answers.map(({ status }) => status)).toEqual(answers.map(() => 200));
      return answers.filter(({ body }) => body.includes(SECRET)).length;
    };
    expect(await telling('/event-forge')).toBe(8);
    expect(await telling('/masked')).toBe(0);
    expect(await telling('/clumsy')).toBe(0);
  });

  it('groups masked causes by name, and lets no filter guess at their text', async () => {
    const { causes } = (await app.call('GET', `/masked/api/causes?${BOX}`)).json();
    expect(causes).toMatchObject([{ cause: 'PermanentError:*', count: 2 }]);
    expect((await app.call('GET', `/masked/api/count?${BOX}&cause=PermanentError:*`)).json()).toEqual({ count: 2 });
    for (const cause of ['*hu*', 'PermanentError: C*', '*hu*:*']) {
      expect((await app.call('GET', `/masked/api/dead-letters?${BOX}&cause=${encodeURI(cause)}`)).status).toBe(403);
      expect((await app.call('POST', `/masked/api/replay?${BOX}&cause=${encodeURI(cause)}`)).status).toBe(403);
    }
  });

  it('masks only the parts that are asked for', async () => {
    const detail = (await app.call('GET', `/partly/api/message?${queryOf('message')}`)).json();
    expect(JSON.parse(detail.payload.text)).toEqual(['card', 'error']);
    expect(detail).toMatchObject({ metadata: { user: '(masked)' }, errors: [{ message: `Card ${SECRET} is bad` }] });
  });

  it.each([
    [BOX, 400],
    [`${BOX}&id=`, 400],
    [`${BOX}&all=true&couse=x`, 400],
    ['box=outbox:other&all=true', 404],
  ])('takes no change as loose as %s', async (query, status) => {
    expect((await app.call('POST', `/event-forge/api/resolve?${query}`)).status).toBe(status);
    await untouched();
  });
});
