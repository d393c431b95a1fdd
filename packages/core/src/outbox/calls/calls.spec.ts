import { inspect } from 'node:util';
import { expect, it, jest } from '@jest/globals';
import { replicas } from '../../../test/boxes.fixture.js';
import { bytesCodec, Deferrable, NO_TRANSACTION, TransactionRequiredError, type OutboxOptions } from '../../index.js';

class Mail {
  readonly calls: unknown[][] = [];
  failures = 0;

  @Deferrable()
  async send(to: unknown, greeting: string | null = 'Hello', ...rest: unknown[]) {
    if (this.failures-- > 0) throw new Error('It failed.');
    this.calls.push([to, greeting, ...rest]);
  }

  wipe() {
    this.calls.push(['wiped']);
  }
}

const alone = { transaction: NO_TRANSACTION };

function setUp(options?: Partial<OutboxOptions>) {
  const app = replicas();
  const mail = new Mail();
  return { app, mail, outbox: app.outbox({ deferrables: [mail], ...options }) };
}

it('a call runs if and only if its transaction commits', async () => {
  const { outbox, mail } = setUp({ publisher: undefined });
  await expect(outbox.schedule(Mail).send('nobody')).rejects.toThrow(TransactionRequiredError);
  const failing = outbox.withTransaction(async (transaction) => {
    await outbox.schedule(Mail, { transaction }).send('rolled back');
    throw new Error('It failed.');
  });
  await expect(failing).rejects.toThrow('It failed.');
  await outbox.withTransaction(async () => {
    await outbox.schedule(Mail).send('ann');
    expect(await outbox.flush()).toMatchObject({ done: 0 });
  });
  await outbox.flush();
  expect(mail.calls).toEqual([['ann', 'Hello']]);
});

it('a call has the usual retries, key, delay and idempotency', async () => {
  const { outbox, mail, app } = setUp();
  const once = { ...alone, key: 'k', idempotencyKey: 'first', onDuplicate: 'ignore' } as const;
  const { id } = await outbox.schedule(Mail, once).send(1);
  expect(await outbox.schedule(Mail, once).send(1)).toEqual({ id, duplicate: true });
  await outbox.schedule(Mail, { ...alone, key: 'k' }).send(2);
  await outbox.schedule(Mail, { ...alone, delayMs: 60_000 }).send(3);
  mail.failures = 1;
  expect(await outbox.flush()).toMatchObject({ retrying: 1, done: 0 });
  app.clock.advance(2000);
  expect(await outbox.flush()).toMatchObject({ done: 2 });
  app.clock.advance(60_000);
  await outbox.flush();
  expect(mail.calls.map(([to]) => to)).toEqual([1, 2, 3]);
});

it('undefined and null arguments stay what they are, and a bad one is refused with its path', async () => {
  const { outbox, mail } = setUp();
  const later = outbox.schedule(Mail, { ...alone, key: 'k' });
  await later.send(undefined, undefined, null, undefined);
  await later.send(null, null);
  await expect(later.send({ cents: NaN })).rejects.toMatchObject({ path: 'args[0].cents' });
  await outbox.flush();
  expect(mail.calls).toStrictEqual([
    [undefined, 'Hello', null, undefined],
    [null, null],
  ]);
});

it('routes, hooks, codecs and derived keys never touch a call, and no message can pose as one', async () => {
  const hook = jest.fn(() => ({ payload: 'changed' }));
  const { outbox, mail, app } = setUp({
    routes: { '*': 'default' },
    codecs: { '*': bytesCodec() },
    hooks: { merge: hook, loadPayload: hook },
    config: { idempotencyKey: ({ eventType }) => eventType },
  });
  for (const to of [1, 2]) await outbox.schedule(Mail, { ...alone, key: 'k' }).send(to);
  const posing = { eventType: 'call:Mail.send', payload: Buffer.from('{"args":[]}'), destination: 'deferred-calls' };
  await expect(outbox.createMessage(posing, NO_TRANSACTION)).rejects.toThrow(/reserved/);
  expect(() => outbox.schedule(Mail, { destination: 'default' } as never)).toThrow(/options\.destination is not known/);
  await outbox.flush();
  expect([mail.calls.length, app.publisher.attempts, hook.mock.calls]).toEqual([2, [], []]);
});

it('only a decorated method can be scheduled, and awaiting or printing the stand-in stores nothing', async () => {
  const { outbox } = setUp();
  const later = await Promise.resolve(outbox.schedule(Mail, alone));
  expect([inspect(later), JSON.stringify(later)]).toEqual([expect.stringContaining('send'), '{}']);
  await expect(later.wipe()).rejects.toThrow('Mail.wipe cannot be scheduled. Put @Deferrable() on it.');
  expect(() => outbox.schedule(Map)).toThrow(/a class with a @Deferrable method/);
  expect(await outbox.find()).toEqual([]);
});

it('a forged row calls nothing that has not opted in', async () => {
  const { outbox, mail, app } = setUp();
  const write = jest.spyOn(app.stores.outbox, 'write');
  await outbox.cancel((await outbox.schedule(Mail, alone).send('model')).id);
  const [box, request] = write.mock.calls[0]!;
  const row = (eventType: string, body: string) => ({ ...request.messages[0]!, eventType, body: Buffer.from(body) });
  const names = [
    'Mail.wipe',
    'Mail.constructor',
    'Mail.__proto__',
    'Mail.toString',
    'Mail.send.call',
    '__proto__',
    '*',
  ];
  const messages = [
    ...[...names.map((name) => `call:${name}`), 'constructor'].map((type) => row(type, '{"args":[]}')),
    ...['{"args":{"length":1e9}}', 'null', '{', '{"args":[],"omitted":1}'].map((body) => row('call:Mail.send', body)),
    row('call:Mail.send', '{"method":"wipe","__proto__":{"method":"wipe"},"args":["x"],"omitted":["length",1e9]}'),
  ];
  await app.stores.outbox.write(box, { ...request, messages }, null);
  expect(await outbox.flush()).toMatchObject({ done: 1, dead: 4 });
  expect(await outbox.stats()).toMatchObject({ pending: 8 });
  expect(mail.calls).toEqual([['x', 'Hello']]);
});

it('a call waits for a replica that knows it, also under a former name', async () => {
  class Post {
    readonly sent: unknown[] = [];
    @Deferrable({ name: 'post.deliver', formerNames: ['Mail.send'] })
    deliver(to: string) {
      this.sent.push(to);
    }
  }
  const { outbox: old, app } = setUp();
  await old.schedule(Post, alone).deliver('new');
  expect(await old.flush()).toMatchObject({ done: 0, retrying: 0, dead: 0 });
  expect(app.logs.join()).toMatch(/call:post\.deliver wait/);
  await old.schedule(Mail, alone).send('old');
  const post = new Post();
  await app.outbox({ deferrables: [{ type: Post, resolve: () => post }] }).flush();
  expect(post.sent).toEqual(['new', 'old']);
});

it('subclasses have a name each, and two methods cannot share one', async () => {
  class Bulk extends Mail {}
  class Other {
    @Deferrable({ name: 'Mail.send' })
    send() {}
  }
  const [mail, bulk] = [new Mail(), new Bulk()];
  const { outbox } = setUp({ deferrables: [mail, bulk] });
  await outbox.schedule(Bulk, alone).send('all');
  await outbox.flush();
  expect([mail.calls.length, bulk.calls.length]).toEqual([0, 1]);
  await expect(outbox.schedule(Other, alone).send()).rejects.toThrow(/both named "Mail.send"/);
  expect(() => setUp({ deferrables: [mail, new Other()] })).toThrow(/both named "Mail.send"/);
  expect(() => setUp({ deferrables: [{}] })).toThrow(/deferrables\[0\]/);
});

it.each<[object, string, object]>([
  [Mail, 'name', {}],
  [Mail.prototype, 'constructor', {}],
  [{ then() {} }, 'then', {}],
  [{ send() {} }, 'send', { name: 'mail.*' }],
])('the decorator refuses what cannot be called safely (%#)', (target, method, options) => {
  expect(() => Deferrable(options)(target, method, {})).toThrow(/@Deferrable/);
});
