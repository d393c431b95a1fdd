import { describe, expect, it } from '@jest/globals';
import { runTypeScript, until } from '../../../../libs/test-support/src/index.js';
import { replicas } from '../../test/boxes.fixture.js';

describe('a start that fails', () => {
  it('is logged, and does not end the process if nobody awaits it', async () => {
    const program = runTypeScript(new URL('../../test/polling.fixture.ts', import.meta.url));
    expect(await program.exited).toMatchObject({ code: 0 });
    expect(program.lines).toEqual([
      expect.stringMatching(/^inbox: startPolling\(\) failed.*The cache is cold/),
      expect.stringMatching(/^outbox: flush\(\) failed.*has been closed/),
      expect.stringMatching(/^outbox: processNow\(\) failed.*has been closed/),
      expect.stringMatching(/^outbox: startPolling\(\) failed.*The cache is cold/),
      expect.stringMatching(/^outbox: startPolling\(\) failed.*has been closed/),
    ]);
  });

  it('rejects for whoever awaits it, and reaches onError', async () => {
    const [cold, errors] = [new Error('The cache is cold.'), [] as Error[]];
    const box = replicas().outbox({ hooks: { onStart: () => Promise.reject(cold) }, onError: (e) => errors.push(e) });
    await expect(box.startPolling()).rejects.toBe(cold);
    expect([errors, box.isPolling()]).toEqual([[cold], false]);
  });
});

describe('startRetryPolling()', () => {
  const turn = () => new Promise(setImmediate);

  it('retries without a call of startPolling(), until stopRetryPolling()', async () => {
    const inbox = replicas().inbox({ config: { backoffBaseSeconds: 0 } });
    const attempts: number[] = [];
    inbox.registerHandler('e', (_, { attempt }) => attempts.push(attempt) === 1 && Promise.reject(new Error('no')));
    await inbox.receiveMessage({ source: 's', messageId: '1', eventType: 'e', payload: 1 });
    expect(await inbox.flush()).toMatchObject({ retrying: 1 });
    inbox.startRetryPolling();
    expect(inbox.isRetryPolling()).toBe(true);
    await until(() => attempts.includes(2) && inbox.isPolling());
    inbox.stopRetryPolling();
    await until(() => !inbox.isPolling());
    inbox.startRetryPolling();
    await until(() => inbox.isPolling());
    await inbox.close();
  });

  it('is undone without stopping the polling that startPolling() asked for', async () => {
    const inbox = replicas().inbox();
    inbox.startRetryPolling();
    await inbox.startPolling();
    inbox.stopRetryPolling();
    await turn();
    expect([inbox.isPolling(), inbox.isRetryPolling()]).toEqual([true, false]);
    await inbox.close();
  });

  it('waits until the app has started, and starts nothing if polling is stopped meanwhile', async () => {
    let start = () => {};
    const appStarted = new Promise<void>((resolve) => (start = resolve));
    const [kept, stopped] = [replicas().inbox(), replicas().inbox()];
    for (const inbox of [kept, stopped]) Object.assign(inbox, { appStarted }).startRetryPolling();
    await stopped.stopPolling();
    await turn();
    expect(kept.isPolling()).toBe(false);
    start();
    await until(() => kept.isPolling(), { timeoutMs: 3000 });
    await turn();
    expect(stopped.isPolling()).toBe(false);
    await kept.close();
  });

  it('does not undo stopPolling(), and says so', async () => {
    const { inbox: create, logs } = replicas();
    const inbox = create();
    await inbox.startPolling();
    await inbox.stopPolling();
    inbox.startRetryPolling();
    expect(inbox.isRetryPolling()).toBe(false);
    expect(logs).toContainEqual(expect.stringContaining('startPolling()'));
    await inbox.startPolling();
    expect(inbox.isRetryPolling()).toBe(true);
    await inbox.close();
  });

  it('warns of a handler that comes after it has started polling', async () => {
    const { inbox: create, logs } = replicas();
    const inbox = create();
    inbox.startRetryPolling();
    inbox.registerHandler('early', () => {});
    await until(() => inbox.isPolling());
    const warnings = () => logs.filter((line) => line.includes('may have missed'));
    const before = warnings();
    inbox.registerHandler('late', () => {});
    await inbox.close();
    expect([before.length, warnings().length]).toEqual([0, 1]);
  });

  it('says that a write-only inbox retries nothing', () => {
    const { inbox, logs } = replicas();
    inbox({ config: { writeOnly: true } }).startRetryPolling();
    expect(logs).toEqual([expect.stringContaining('writeOnly')]);
  });
});
