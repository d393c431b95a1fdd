import { expect, it } from '@jest/globals';
import { createTestDatabase, runTypeScript } from '../../../../libs/test-support/src/index.js';

// In Node's own runner: the library is CommonJS and requires Nest 12, which is ESM, and Jest cannot load that.
it('messages and handlers share transactions with @nestjs-cls/transactional', async () => {
  const database = await createTestDatabase();
  const program = runTypeScript(new URL('../test/with-cls.fixture.ts', import.meta.url), {
    args: [database.url],
    preload: ['@nestjs/core', 'drizzle-orm/node-postgres'],
  });
  const { code } = await program.exited;
  await database.drop();
  expect(program.lines.join('\n')).toMatch(/ pass [1-9]\d*\n. fail 0\n. cancelled 0\n/);
  expect(code).toBe(0);
});
