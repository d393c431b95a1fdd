import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';
import { Linter } from 'eslint';
import tseslint from 'typescript-eslint';
import { importRules } from './import-rules.js';

/** `from` is relative to packages/. */
function lint(from: string, code: string) {
  const config = {
    files: ['**/*.ts'],
    languageOptions: { parser: tseslint.parser },
    plugins: { local: { rules: { imports: importRules } } },
    rules: { 'local/imports': 'error' as const },
  };
  const file = fileURLToPath(new URL(`../packages/${from}.ts`, import.meta.url).href);
  return new Linter().verify(code, config, file).map(({ message }) => message);
}

function lintImport(from: string, to: string) {
  const path = posix.relative(posix.dirname(`/packages/${from}`), `/packages/${to}.js`);
  return lint(from, `import './${path}';`);
}

test.each([
  ['core/src/outbox/a', 'core/src/engine/b'],
  ['core/src/engine/a', 'core/src/engine/b'],
  ['core/src/engine/a.spec', 'core/src/outbox/b'],
  ['kit/src/redis', 'kit/src/redis/commands'],
  ['kit/src/internal', 'kit/src/redis/target'],
  ['stores/new/src/a', 'core/src/index'],
  ['stores/new/src/a', 'kit/src/internal'],
  ['transports/new/src/a', 'kit/src/redis'],
  ['orms/new/src/a', 'stores/postgres/src/internal'],
  ['nest/health/src/a', 'nest/module/src/index'],
  ['operations/relay/src/a', 'transports/nats/src/index'],
  ['operations/cli/src/a', 'operations/relay/src/internal'],
  ['stores/new/src/a.spec', 'core/src/internal'],
  ['stores/new/test/a.fixture', 'nest/module/test/b.fixture'],
  ['stores/new/src/a.spec', '../libs/test-support/src/index'],
  ['../test/a.spec', 'testing/src/internal'],
])('%s may import %s', (from, to) => {
  expect(lintImport(from, to)).toEqual([]);
});

test.each([
  ['core/src/engine/a', 'core/src/box/b', 'point one way'],
  ['core/src/queries/a', 'core/src/writing/b', 'point one way'],
  ['core/src/box/a', 'core/src/index', 'point one way'],
  ['core/src/box/a', 'core/src/new/b', 'Add new to CORE_LAYERS'],
  ['core/src/box/a', 'kit/src/index', 'no other package'],
  ['nest/module/src/a', 'core/src/box/b', 'through its src/index.ts'],
  ['nest/module/src/a.spec', 'core/src/box/b', 'through its src/index.ts'],
  ['../apps/bench/src/a', 'stores/mysql/src/sql/index', 'through its src/index.ts'],
  ['operations/cli/src/a', 'stores/mysql/src/redis', 'through its src/index.ts'],
  ['stores/new/src/a', 'core/src/internal', 'from kit/src/internal.ts'],
  ['stores/new/src/a', 'stores/postgres/src/index', 'may import core, kit, stores/portable.'],
  ['transports/new/src/a', 'nest/module/src/index', 'may import core, kit.'],
  ['nest/module/src/a', 'nest/health/src/index', 'may import'],
  ['operations/dashboard/src/a', 'stores/mysql/src/index', 'may import'],
  ['operations/relay/src/a', 'operations/cli/src/internal', 'may import'],
  ['kit/src/internal', 'kit/src/redis', 'load ioredis'],
  ['kit/src/sql/a', 'kit/src/redis/commands', 'load ioredis'],
  ['new/src/a', 'core/src/index', 'no other package'],
  ['stores/new/src/a', 'stores/new/test/b.fixture', 'not shipped'],
  ['testing/src/a', '../libs/test-support/src/index', 'not shipped'],
])('%s may not import %s', (from, to, reason) => {
  expect(lintImport(from, to)).toEqual([expect.stringContaining(reason)]);
});

test.each([
  ['core/src/box/a', `import 'rxjs'; import 'node:crypto';`],
  ['stores/postgres/src/a', `import 'pg';`],
  ['kit/src/redis/a', `import 'ioredis';`],
  ['core/src/box/a.spec', `import '@jest/globals'; import 'event-forge/testing';`],
])('%s may have: %s', (from, code) => {
  expect(lint(from, code)).toEqual([]);
});

test.each([
  ['core/src/box/a', `import '@nestjs/common';`],
  ['core/src/box/a', `type Pool = import('pg').Pool;`],
  ['core/src/box/a', `export * from 'pg';`],
  ['core/src/box/a', `export { Pool } from 'pg';`],
  ['core/src/box/a', `await import('pg');`],
  ['kit/src/transport/a', `import 'ioredis';`],
  ['stores/postgres/src/a', `import 'event-forge/core';`],
])('%s may not have: %s', (from, code) => {
  expect(lint(from, code)).toEqual([expect.stringMatching(/imports only rxjs|by relative path/)]);
});
