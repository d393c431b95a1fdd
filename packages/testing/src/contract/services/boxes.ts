import assert from 'node:assert/strict';
import {
  ConfigurationError,
  StoreUnavailableError,
  type Consumer,
  type ConsumerContext,
  type Publisher,
} from '../../../../core/src/index.js';
import { has, rejectsWith, same } from '../assertions.js';
import type { Topic } from '../topic.js';
import { keyed, message } from './inputs.js';
import { serviceTopic } from './service-topic.js';
import { failing, failure } from './work.js';

export const boxes: Topic = serviceTopic(({ it, both }) => {
  both('keeps named boxes apart, each with its own config', async (open) => {
    const one = open({ name: 'one', work: failing('a'), config: { maxRetries: 0 } });
    const two = open({ name: 'two', work: failing('a') });
    await one.write(keyed('a'));
    await two.write(keyed('a'));
    await one.flushes({ dead: 1 });
    await two.holds({ a: 'pending' });
    await one.service.pause();
    await two.flushes({ retrying: 1 });
  });

  both('only stores when write-only, and leaves the work to another replica', async (open, app) => {
    const writer = open({ config: { writeOnly: true } });
    const worker = open({ replica: true, config: app.promptConfig });
    await writer.service.startPolling();
    await worker.service.startPolling();
    await worker.becomesIdle();
    await writer.write(['a']);
    await worker.emits('done');
    same([writer.service.isPolling(), writer.spy.count('claim')], [false, 0]);
    await rejectsWith(writer.service.flush(), ConfigurationError);
  });

  both('never touches its store when disabled', async (open) => {
    const box = open({ enabled: false });
    await box.service.open();
    await box.service.startPolling();
    has(box.service.pollingStatus(), { enabled: false, polling: false });
    await rejectsWith(box.write(['a']), ConfigurationError);
    await rejectsWith(box.service.flush(), ConfigurationError);
    await rejectsWith(box.service.stats(), ConfigurationError);
    await box.service.close();
    same(box.spy.called, []);
  });

  both('runs onStart before the first attempt and onStop after the last, once each', async (open) => {
    const order: string[] = [];
    const box = open({
      hooks: { onStart: () => order.push('start'), onStop: () => order.push('stop') },
      work: (name) => order.push(name),
    });
    await box.write(['a']);
    await Promise.all([box.service.startPolling(), box.service.startPolling()]);
    await box.begins('a');
    await Promise.all([box.service.stopPolling(), box.service.stopPolling()]);
    same(order, ['start', 'a', 'stop']);
  });

  both('does not poll if onStart throws, and stops although onStop does', async (open, app) => {
    app.expectsErrors = true;
    let starts = 0;
    const box = open({
      hooks: { onStart: () => starts++ > 0 || Promise.reject(failure()), onStop: () => Promise.reject(failure()) },
    });
    await assert.rejects(box.service.startPolling(), /It failed/);
    same(box.spy.count('claim'), 0);
    await box.service.startPolling();
    await box.service.stopPolling();
    same(
      box.emitted('error').map(({ during }) => during),
      ['hooks.onStop'],
    );
    same(box.emitted('stopped').length, 1);
  });

  both('takes writes after it has closed, but works on none', async (open) => {
    const box = open();
    await box.service.startPolling();
    await box.service.close();
    await box.write(['a']);
    await rejectsWith(box.service.startPolling(), ConfigurationError);
    await rejectsWith(box.service.flush(), ConfigurationError);
    await open().flushes({ done: 1 });
  });

  it.needing('transactions')(
    'makes, connects and closes a publisher once, however often the store fails to open',
    async (app) => {
      const order: string[] = [];
      const publisher = (): Publisher => {
        order.push('make');
        return {
          connect: () => order.push('connect'),
          publish: () => order.push('publish'),
          close: () => order.push('close'),
        };
      };
      const box = app.outbox({ publisher });
      box.spy.faults = { open: (): Promise<void> => Promise.reject(new StoreUnavailableError('It is away.')) };
      await rejectsWith(box.service.open(), StoreUnavailableError);
      box.spy.faults = {};
      await box.write(['a']);
      await box.flushes({ done: 1 });
      await Promise.all([box.service.close(), box.service.close()]);
      same(order, ['make', 'connect', 'publish', 'close']);
    },
  );

  it('lets a consumer feed an inbox while it polls, and refuses only the bad input', async (app) => {
    let feed: ConsumerContext | undefined;
    const consumer: Consumer = { start: (context) => (feed = context), stop: () => (feed = undefined) };
    const box = app.inbox({ consumers: [consumer] });
    await box.service.startPolling();
    const good = { ...message('a'), source: 'test', messageId: 'a' };
    const results = await feed?.receive([{ ...good, payload: NaN }, good, good]);
    same(
      results?.map((result) => ('refused' in result ? 'refused' : result.duplicate)),
      ['refused', false, true],
    );
    await box.emits('done');
    await box.service.stopPolling();
    same(feed, undefined);
  });
});
