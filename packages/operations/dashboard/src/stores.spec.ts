import { expect, it } from '@jest/globals';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { InboxOutboxModule, InboxService, PermanentError } from 'event-forge';
import { EventForgeHealthModule, InboxHealthIndicator, OutboxHealthIndicator } from 'event-forge/health';
import { startFaultProxy, until } from '../../../../libs/test-support/src/index.js';
import { describeOtherStores } from '../../admin/test/stores.fixture.js';
import { callerOf, guarded } from '../test/app.fixture.js';

describeOtherStores((create, { hasOutbox, hasServer }) => {
  it("the dashboard's routes and the health indicators work, and follow the store's server down and up", async () => {
    const store = await create();
    const proxy = hasServer ? await startFaultProxy(store.url) : undefined;
    const box = { repository: store.connect(proxy?.url), config: { pollingIntervalMs: 50 } };
    const boxes = InboxOutboxModule.forRoot({
      inbox: box,
      ...(hasOutbox && { outbox: box, publisher: { publish() {} } }),
    });
    @Module({ imports: [boxes, guarded({ refreshIntervalMs: 100 }), EventForgeHealthModule] })
    class AppModule {}
    const app = await NestFactory.create(AppModule, new ExpressAdapter(), { logger: false, abortOnError: false });
    try {
      const inbox = app.get(InboxService);
      const handled: string[] = [];
      let broken = true;
      const handle = ({ messageId }: { messageId: string }) => {
        if (broken) throw new PermanentError(`Order ${messageId} is unknown`);
        handled.push(messageId);
      };
      inbox.registerHandler('paid', handle, { transactional: false });
      await app.listen(0, '127.0.0.1');
      const call = callerOf(`${await app.getUrl()}/event-forge/api/`);
      const read = async (route: string) => (await call('GET', route)).json();
      const change = async (route: string) => (await call('POST', route)).json();
      const indicators = [app.get(InboxHealthIndicator), ...(hasOutbox ? [app.get(OutboxHealthIndicator)] : [])];
      const allAre = async (status: string) =>
        (await Promise.all(indicators.map((one) => one.isHealthy('box')))).every(({ box }) => box?.status === status);

      const message = { source: 'shop', eventType: 'paid', payload: { n: 1 } };
      await inbox.receiveMessages(['a1', 'a2', 'b1'].map((id) => ({ ...message, messageId: id, key: id[0] })));
      await until(async () => (await inbox.deadLetters.count()) === 2);
      const BOX = 'box=inbox:default';
      const [{ id }] = (await read(`dead-letters?${BOX}`)).messages;
      expect((await read('overview')).boxes.at(-1)).toMatchObject({ pending: 1, dead: 2, replicas: [{ live: true }] });
      expect(await read(`causes?${BOX}`)).toMatchObject({
        causes: [{ cause: 'PermanentError: Order * is unknown', count: 2 }],
      });
      expect(await read('held-keys')).toMatchObject({ keys: [{ key: 'a', waiting: 1 }] });
      expect(await read('unattended')).toEqual({ work: [] });
      expect(await read('search?text=a')).toMatchObject({ messages: [{ messageId: 'a1' }, { messageId: 'a2' }] });
      expect(await read(`count?${BOX}&all=true`)).toEqual({ count: 2 });
      expect(await read(`message?${BOX}&id=${id}&destination=default`)).toMatchObject({
        payload: { text: '{\n  "n": 1\n}' },
      });
      expect(await allAre('up')).toBe(true);
      expect(await indicators[0]!.isHealthy('box', { maxDeadLetters: 1 })).toMatchObject({ box: { status: 'down' } });

      if (proxy) {
        proxy.refuse();
        await until(async () => (await allAre('down')) && (await call('GET', 'overview')).status === 503);
        proxy.restore();
        await until(async () => (await allAre('up')) && (await call('GET', 'overview')).status === 200);
      }

      broken = false;
      await change(`pause?${BOX}`);
      expect(await inbox.paused()).toEqual(['*']);
      expect(await change(`resolve?${BOX}&id=${id}`)).toEqual({ changed: 1 });
      expect(await change(`replay?${BOX}&all=true`)).toEqual({ changed: 1 });
      await change(`resume?${BOX}`);
      await until(() => handled.length === 2);
      expect(handled.sort()).toEqual(['a2', 'b1']);
    } finally {
      await app.close();
      await proxy?.close();
      await store.drop();
    }
  });
});
