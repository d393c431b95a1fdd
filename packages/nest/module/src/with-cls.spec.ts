import { expect, it } from '@jest/globals';
import { createTestDatabase, runTypeScript } from '../../../../libs/test-support/src/index.js';

// In Node's own runner: the library is CommonJS and requires Nest 12, which is ESM, and Jest cannot load that.
it.each([
  ['messages and handlers share transactions with @nestjs-cls/transactional', 'with-cls'],
  ['clsContext carries the tenant into transactions with row-level security', 'cls-context'],
])('%s', async (_, fixture) => {
  const database = await createTestDatabase();
  const program = runTypeScript(new URL(`../test/${fixture}.fixture.ts`, import.meta.url), {
    args: [database.url],
    preload: ['@nestjs/core', 'drizzle-orm/node-postgres'],
  });
  const { code } = await program.exited;
  await database.drop();
  expect(program.lines.join('\n')).toMatch(/ pass [1-9]\d*\n. fail 0\n. cancelled 0\n/);
  expect(code).toBe(0);
});

it('@Transactional() works on the in-memory repositories, with fakeDataSource', async () => {
  const program = runTypeScript(new URL('../test/cls-in-memory.fixture.ts', import.meta.url), {
    preload: ['@nestjs/core'],
  });
  const { code } = await program.exited;
  expect(program.lines.join('\n')).toMatch(/ pass 3\n. fail 0\n. cancelled 0\n/);
  expect(code).toBe(0);
});
