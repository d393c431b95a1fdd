import { expect, it } from '@jest/globals';
import { runTypeScript, until } from '../../../../libs/test-support/src/index.js';
import { useBoxes } from '../test/boxes.fixture.js';

const { newFile, defer } = useBoxes();

it('two processes share a file, and each order is billed once and in order although one is killed in a handler', async () => {
  const file = newFile();
  const db = file.connect();
  db.exec('create table orders (id integer primary key); create table bills (id integer primary key, orderId integer)');
  const start = (...args: string[]) => {
    const program = runTypeScript(new URL('../test/replica.fixture.ts', import.meta.url), {
      args: [file.path, ...args],
    });
    defer(() => program.kill());
    return program;
  };
  const survivor = start();
  await survivor.waitForLine('started');
  const victim = start('10');
  await victim.waitForLine('stopped');
  expect(await victim.kill('SIGKILL')).toMatchObject({ signal: 'SIGKILL' });
  await survivor.waitForLine('written');

  const column = (sql: string) => db.prepare(sql).pluck().all();
  await until(() => column('select seq from event_forge_messages').length === 0, { timeoutMs: 25_000 });
  const orders = column('select id from orders order by id % 3, id');
  expect(orders.length).toBeGreaterThanOrEqual(60);
  expect(column('select orderId from bills order by orderId % 3, id')).toEqual(orders);
  expect(db.pragma('integrity_check', { simple: true })).toBe('ok');
}, 90_000);
