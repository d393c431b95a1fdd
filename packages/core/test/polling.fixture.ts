// Makes calls that fail without awaiting them, as a constructor or a synchronous lifecycle hook does.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { until } from '../../../libs/local-server/src/index.js';
import { replicas } from './boxes.fixture.js';

const { outbox, inbox, logs } = replicas();
const hooks = { onStart: () => Promise.reject(new Error('The cache is cold.')) };
const closed = outbox();
await closed.close();

void outbox({ hooks }).startPolling();
inbox({ hooks }).startRetryPolling();
void closed.startPolling();
void closed.flush();
void closed.processNow('1');

await until(() => logs.length === 5, { timeoutMs: 5000 });
await nextTurn();
console.log(logs.sort().join('\n'));
