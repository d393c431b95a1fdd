import { expect, test } from '@jest/globals';
import { describeWithMariaDB } from '../../../../../libs/test-support/src/index.js';
import { MySqlBoxes } from '../../test/boxes.fixture.js';
import { TransactionStatus } from './transaction-status.js';

describeWithMariaDB('the end of a transaction is recognised through comments', () => {
  const boxes = new MySqlBoxes();

  test.each([
    ["/*service='a*b'*/ ROLLBACK", ['rollback']],
    ['-- why\n# not\nrollback and chain', ['rollback']],
    ['--\nrollback', ['rollback']],
    ['/** one **/ /* two */ commit and chain', ['commit']],
    ["begin /*traceparent='00'*/", ['commit']],
    ['/* a */ start /* b */ transaction', ['commit']],
    ['/* a */ rollback /* b */ to s', []],
    ['/* rollback */ do 0 /* a */ -- commit', []],
  ])('%j', async (sql, expected) => {
    const connection = await boxes.pool().getConnection();
    boxes.defer(() => connection.destroy());
    const status = TransactionStatus.of(connection.connection as any);
    await connection.query('start transaction');
    await connection.query('savepoint s');
    const endings: string[] = [];
    status.onEnd((ending) => endings.push(ending));
    await connection.query(sql);
    expect(endings).toEqual(expected);
  });
});
