import { expect, it } from '@jest/globals';
import { runTypeScript } from '../../libs/test-support/src/index.js';
import { describeOnEachNode } from './each-node.js';

const CALLBACKS = [
  ...['publisher factory', 'connect', 'loadPayload', 'publish', 'close'],
  ...['consumer.start', "consumer's timer", 'consumer.stop', 'handler', 'handler without a transaction'],
  ...['onStart', 'onStop', 'onError', 'events$'],
];

describeOnEachNode((node) => {
  it("no callback sees a caller's async context or another callback's, and callers keep theirs", async () => {
    const program = runTypeScript(new URL('./clean-context.fixture.ts', import.meta.url), { node: await node() });
    const { seen, callers } = JSON.parse(await program.waitForLine('{"seen"'));
    await program.exited;
    expect(seen).toEqual(Object.fromEntries(CALLBACKS.map((name) => [name, []])));
    expect(callers).toEqual(['reader', 'hurrier', 'flusher', 'starter', 'writer', 'closer']);
  }, 180_000);
});
