import { inspect } from 'node:util';
import { describe, expect, it } from '@jest/globals';
import { Cluster } from 'ioredis';
import { describeWithRedis, freePort, until } from '../../../../libs/test-support/src/index.js';
import { startRedis } from '../../../../libs/test-support/src/private-brokers.js';
import { ConfigurationError, InboxService, StoreUnavailableError } from '../../../core/src/index.js';
import { defaultLogger } from '../../../kit/src/internal.js';
import { range } from '../../../kit/test/linked.fixture.js';
import { DEAD, DONE, HOUR, keyed, MARKED, RETRY_NOW, TestRun, type TestQueue } from '../../../testing/src/internal.js';
import { StoreBox } from '../test/store.fixture.js';
import { RedisInboxRepository } from './index.js';
import { USUAL_LANES } from './lua/shared/lanes.js';
import { MAX_WORK } from './lua/shared/prelude.js';

const silent = { log() {}, warn() {}, error() {} };
const ofType = (pattern: string) => ({ types: [{ pattern, source: null }] });
const answers = (q: TestQueue) => until(() => q.store.paused(q.queue).catch(() => undefined));

async function hears(q: TestQueue) {
  let heard = 0;
  q.run.defer(q.store.watch(q.queue, () => heard++));
  // Each subscription begins with a wake-up of its own.
  const announced = async () => {
    await until(() => heard > 0);
    heard = 0;
    await until(() => (q.run.replica.announce(q.queue), heard > 0));
    heard = 0;
  };
  await announced();
  return announced;
}

describe('the arguments of RedisInboxRepository', () => {
  const url = 'redis://127.0.0.1:1';
  it.each<[unknown, unknown, RegExp]>([
    [{ url }, { keyPrefix: 'a{b}' }, /keyPrefix holds a brace/],
    [{ url }, { prefix: 'a' }, /prefix is not known/],
    ['redis://user:hunter2@127.0.0.1:1', undefined, /must be a plain object/],
    [{ duplicate() {} }, undefined, /not of ioredis/],
    [new Cluster([url], { lazyConnect: true, keyPrefix: 'a{}' }), undefined, /spreads keys over slots/],
  ])('are refused with the fix (%#)', (redis, options, error) => {
    const make = () => new RedisInboxRepository(redis as never, options as never);
    expect(make).toThrow(ConfigurationError);
    expect(make).toThrow(error);
    expect(make).not.toThrow('hunter2');
  });
});

describeWithRedis('RedisInboxRepository', () => {
  const box = new StoreBox(startRedis);
  const kinds = {
    'its own connection': (url: string) => ({ url }),
    "an app's client": (url: string) => box.client(url),
  };

  describe.each(Object.entries(kinds))('on %s', (_, reach) => {
    it('keeps messages, leases and repeat keys through a restart and a script flush, and listens again', () =>
      box.use(box.store(reach(box.server.url)), async (q) => {
        const announced = await hears(q);
        await q.write(keyed({ id: 'a1', repeatKey: 'r' }, 'a2'));
        const claim = await q.claims(['a1'], { limit: 1 });
        await box.server.restart();
        await answers(q);
        await announced();
        expect(await q.write([{ id: 'again', repeatKey: 'r' }])).toEqual([{ index: 0, originalId: 'a1' }]);
        await q.claims([]);
        await box.client().script('FLUSH');
        expect((await claim.settleAll(DONE)).refused).toEqual([]);
        await q.claims(['a2']);
      }));

    it('gives up on a silent server, and lets no command take effect once it has', async () => {
      const proxy = await box.proxy();
      await box.use(box.store(reach(proxy.url), { queryTimeoutMs: 500 }), async (q) => {
        await q.write(['a']);
        await q.claims([], { types: [] });
        proxy.blackHole();
        const calls = await Promise.allSettled([q.claim(), q.write([{ id: 'b', body: Buffer.from('secret') }])]);
        expect(calls).toEqual(calls.map(() => ({ status: 'rejected', reason: expect.any(StoreUnavailableError) })));
        expect(inspect(calls, { depth: null })).not.toContain('secret');
        await TestRun.run({ store: box.store() }, (run) => run.pass(500));
        proxy.restore();
        await answers(q);
        expect(await q.states()).toEqual({ a: 'pending' });
      });
    });

    it('refuses new messages whole while Redis is full, and works off those it has', () =>
      box.use(box.store(reach(box.server.url)), async (q) => {
        await q.write(['a']);
        await box.configure(box.client(), { maxmemory: '1' });
        const [write, drained] = await Promise.allSettled([q.write([{ id: 'b', repeatKey: 'r' }]), q.drain()]);
        expect(write).toMatchObject({
          reason: { name: 'StoreUnavailableError', message: expect.stringMatching('OOM') },
        });
        expect(drained).toMatchObject({ value: ['a'] });
        expect(await q.store.reserved(q.queue, ['r'])).toEqual([]);
      }));

    it('reports an outage for a server that is a replica, lacks replicas or is busy', () =>
      box.use(box.store(reach(box.server.url)), async (q) => {
        const admin = box.client();
        const refused = async (why: string) => {
          const unavailable = { name: 'StoreUnavailableError', message: expect.stringMatching(why) };
          await expect(q.write(['b'])).rejects.toMatchObject(unavailable);
          await expect(q.claim()).rejects.toMatchObject(unavailable);
        };
        await q.write(['a']);
        await admin.replicaof('127.0.0.1', await freePort());
        await refused('READONLY').finally(() => admin.replicaof('NO', 'ONE'));
        await admin.config('SET', 'min-replicas-to-write', 1);
        await refused('NOREPLICAS').finally(() => admin.config('SET', 'min-replicas-to-write', 0));
        await box.configure(admin, { 'busy-reply-threshold': '1' });
        const busy = box
          .client()
          .eval('while true do end', 0)
          .catch(() => undefined);
        await until(() =>
          admin.ping().then(
            () => false,
            () => true,
          ),
        );
        await refused('BUSY').finally(() => admin.script('KILL'));
        await busy;
        await q.claims(['a']);
      }));
  });

  it("does each change once although an app's client sends it again", async () => {
    const client = box.client();
    const send = client.callBuffer.bind(client) as (command: string, args: string[]) => Promise<unknown>;
    // What ioredis does when a connection breaks between a command and its reply.
    Object.assign(client, {
      callBuffer: (command: string, args: string[]) => send(command, args).then(() => send(command, args)),
    });
    await box.use(box.store(client), async (q) => {
      expect(await q.write([{ id: 'a', repeatKey: 'r' }, 'b'])).toEqual([]);
      const claim = await q.claims(['a'], { limit: 1 });
      await claim.mark(['a']);
      expect((await claim.settleAll(DONE)).refused).toEqual([]);
      expect(await q.change('replay', { history: true })).toMatchObject({ changed: 1 });
      expect(await q.drain()).toEqual(['b', 'a']);
    });
  });

  it("closes the connections that it opened, and not an app's client", async () => {
    const admin = box.client();
    const count = async () => ((await admin.client('LIST')) as string).trim().split('\n').length;
    await until(async () => (await count()) === 1);
    const client = box.client(box.server.url, { lazyConnect: true });
    for (const store of [box.store(client), box.store()]) await box.use(store, (q) => hears(q));
    await box.store().diagnose();
    await until(async () => (await count()) === 2);
    expect(await client.ping()).toBe('PONG');
  });

  it('needs no rights but the documented ones', async () => {
    const rights = `~{${box.name}}:* &{${box.name}}:* +@scripting +@read +@write +@pubsub +@connection +time`;
    await box.client().call('ACL', 'SETUSER', box.name, 'on', '>hunter2', ...rights.split(' '));
    await box.use(box.store({ url: box.server.url.replace('//', `//${box.name}:hunter2@`) }), async (q) => {
      await hears(q);
      await q.write(keyed({ id: 'a1', repeatKey: 'r' }));
      expect(await q.drain()).toEqual(['a1']);
      await q.finds(['a1'], { history: true });
    });
  });

  it('leaves only the meta key once a box is empty and its repeat keys have expired', () =>
    box.use(box.store(box.client(), { queryTimeoutMs: HOUR }), async (q) => {
      const drafts = keyed(
        { id: 'a1', priority: 2, repeatKey: 'r' },
        'a2',
        { id: 'b1', eventType: 'other' },
        'c1',
        'c2',
      );
      await q.write([...drafts, { id: 'x', collapseKey: 'c', delayMs: HOUR }], { repeatWindowMs: 1 });
      await q.store.heartbeat(q.queue, { replica: 'r', report: '', keepMs: 1 });
      const claim = await q.claim({ ...ofType('test.*'), consumer: 'one' });
      await claim.merge({ c2: ['c1'] });
      await claim.mark(['c2'], { last: true });
      await claim.settle({ a1: DEAD, a2: RETRY_NOW, c2: MARKED });
      await q.store.resign(q.queue, 'one');
      await q.change('cancel');
      await q.run.pass(1);
      await q.store.sweep(q.queue, { historyMs: 0, deadLettersMs: 0, limit: 100 });
      const admin = box.client();
      const keys = await admin.keys(`{${box.name}}:*`);
      const lives = await Promise.all(keys.map((key) => admin.pttl(key)));
      expect(keys.filter((_, index) => lives[index] === -1)).toEqual([`{${box.name}}:meta`]);
    }));

  it('splits work that is too large for one script over several', () =>
    box.use(box.store(), async (q) => {
      const ids = range(USUAL_LANES + MAX_WORK + 50).map((index) => `m${index}`);
      const drafts = [...ids, 'm0'].map((id) => ({ id, repeatKey: id, eventType: `unknown.${id}` }));
      expect(await q.write(drafts)).toEqual([{ index: ids.length, originalId: 'm0' }]);
      await q.write([
        { id: 'wanted', eventType: 'a' },
        { id: 'later', eventType: 'b' },
      ]);
      const first = await q.store.claim(q.queue, { limit: 1, maxBytes: 100, retries: true, ...ofType('a') });
      expect(first).toMatchObject({ token: null, more: true });
      await q.claims(['wanted'], ofType('a'));
      // It is parked behind more types than one claim looks at.
      await q.claims(['later'], ofType('*b'));
      await q.finds(ids, { eventType: 'unknown.*' });
      expect((await q.drain({ limit: 5000 })).sort()).toEqual(ids.toSorted());
      expect(await q.change('replay', { history: true })).toMatchObject({ changed: ids.length, next: null });
      const dueBy = (await q.get('m0')).dueAt.getTime() - 1;
      await q.claims([], { dueBy });
      expect(await q.change('cancel', {}, { limit: ids.length - 1 })).toMatchObject({ changed: ids.length - 1 });
      await q.claims(ids.slice(-1));
    }));

  it('refuses data of a later format, at open and from then on', () =>
    box.use(box.store(), async (q) => {
      await q.write(['a']);
      await box.client().hset(`{${box.name}}:meta`, 'format', 2);
      const refusal = { name: 'ConfigurationError', message: expect.stringMatching('has format 2.*only format 1') };
      await expect(box.store().open(defaultLogger)).rejects.toMatchObject(refusal);
      await expect(q.claim()).rejects.toMatchObject(refusal);
      expect(await box.store().diagnose()).toMatchObject([{ level: 'fail', message: refusal.message }]);
    }));

  it.each(['rows', 'bodies'])('says so when its key of %s was evicted', (part) =>
    box.use(box.store(), async (q) => {
      await q.write(['a']);
      await box.client().del(`{${box.name}}:box:${q.queue.box}:${part}`);
      await expect(q.claim()).rejects.toThrow(/evicted or deleted.*noeviction/);
    }),
  );

  describe('doctor', () => {
    const problems = async (url = box.server.url) => {
      const findings = (await box.store({ url }).diagnose()).filter(({ level }) => level !== 'ok');
      return findings.map(({ check, level, message, fix }) => `${level} ${check}: ${message} ${fix!.length > 0}`);
    };
    const like = (...patterns: string[]) => patterns.map((pattern) => expect.stringMatching(pattern));

    it('warns of each setting that can lose messages, and of none otherwise', async () => {
      const admin = box.client();
      expect(await problems()).toEqual(like('warn persistence: appendfsync is everysec'));
      await box.configure(admin, { appendfsync: 'always' });
      expect(await problems()).toEqual([]);
      await box.configure(admin, { 'maxmemory-policy': 'volatile-lru' });
      expect(await problems()).toEqual(like('warn eviction: .*keeps messages'));
      await box.configure(admin, { appendonly: 'no', 'maxmemory-policy': 'noeviction', maxmemory: '1' });
      expect(await problems()).toEqual(like('fail memory', 'warn persistence: There is no append-only file'));
    });

    it('warns of a replica, and fails on one', async () => {
      const replica = await startRedis();
      box.defer(() => replica.stop());
      await box.client(replica.url).replicaof('127.0.0.1', new URL(box.server.url).port);
      await until(async () => (await problems()).some((problem) => /warn replication: .*asynchronous/.test(problem)));
      expect(await problems(replica.url)).toContainEqual(expect.stringMatching('fail replication'));
    });

    it('copes without CONFIG, without INFO and without a server', async () => {
      const admin = box.client();
      const url = box.server.url.replace('//', '//limited:hunter2@');
      await box.configure(admin, { 'maxmemory-policy': 'allkeys-lru' });
      await admin.acl('SETUSER', 'limited', 'on', '>hunter2', '~*', '+@all', '-config');
      await until(async () => (await admin.info('replication')).includes('connected_slaves:0'));
      expect(await problems(url)).toEqual(like('warn eviction: .*evict all', 'warn persistence: .*CONFIG is refused'));
      await admin.acl('SETUSER', 'limited', '-info');
      expect(await problems(url)).toEqual(like('warn settings'));
      expect(await problems(`redis://127.0.0.1:${await freePort()}`)).toEqual(like('fail connection: .*ECONNREFUSED'));
    });
  });

  it("leaves no trace of a cancelled copy that would fail an earlier release's next write", () =>
    box.use(box.store(), async (plain) => {
      const q = plain.with({ keepHistory: true });
      await q.write([{ id: 'a', collapseKey: 'price' }]);
      await q.drain();
      await q.change('replay', { history: true });
      const admin = box.client();
      const [newest = ''] = await admin.keys(`{${box.name}}*newest*`);
      // An earlier release does this when it has tried the copy and failed.
      await admin.hset(newest, `${q.queue.destination}\0price`, (await admin.hvals(newest))[0] ?? '');
      expect(await admin.hlen(newest)).toBe(2);
      await q.change('cancel');
      expect(await admin.hgetall(newest)).toEqual({});
    }));

  it('keeps an inbox in one slot of a cluster, whatever braces its names have', async () => {
    const node = await box.clusterNode();
    const admin = box.client(node.url);
    await expect(box.store({ url: node.url }).open(silent)).rejects.toThrow(/unavailable: CLUSTERDOWN/);
    await admin.cluster('ADDSLOTSRANGE', 0, 16383);
    await until(async () => (await admin.cluster('INFO')).includes('cluster_state:ok'));
    const connect = () => {
      const cluster = new Cluster([node.url], { keyPrefix: 'app:', enableAutoPipelining: true });
      box.defer(() => cluster.disconnect());
      return box.store(cluster);
    };

    await TestRun.run({ store: connect(), replica: connect() }, async (run) => {
      const q = run.newQueue().with({ box: 'inbox:}{other}' });
      await hears(q);
      await q.write([{ id: '{a}', key: '{}', repeatKey: '{b}' }]);
      expect(await q.drain()).toEqual(['{a}']);
    });
    const handled: unknown[] = [];
    const inbox = box.own(new InboxService({ repository: connect(), logger: silent }));
    inbox.registerHandler('paid', ({ payload }) => void handled.push(payload), { transactional: false });
    await inbox.receiveMessage({ messageId: '1', source: '{shop}', eventType: 'paid', payload: 7 });
    await inbox.flush();
    expect(handled).toEqual([7]);
    const slots = await Promise.all((await admin.keys('*')).map((key) => admin.cluster('KEYSLOT', key)));
    expect(new Set(slots).size).toBe(1);
    expect((await connect().diagnose()).map(({ check }) => check)).toContain('eviction');
  });
});
