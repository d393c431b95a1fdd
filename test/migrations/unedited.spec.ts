import { createHash } from 'node:crypto';
import { expect, test } from '@jest/globals';
import { MIGRATIONS as MYSQL } from '../../packages/stores/mysql/src/internal.js';
import { MIGRATIONS as POSTGRES } from '../../packages/stores/postgres/src/internal.js';

const digest = (sql: string) => createHash('sha256').update(sql).digest('hex').slice(0, 16);

// Migrations are built from shared constants, so an edit far from them can change one. If this fails, undo that, and
// put the change in a new migration, whose digest is added here.
test('no released migration has been edited', () => {
  expect({
    postgres: POSTGRES.map(({ sql }) => digest(sql('"event_forge"'))),
    mysql: MYSQL.map(({ statements }) => digest(statements('event_forge_').join(';'))),
  }).toEqual({ postgres: ['8729da4b5dd57359', 'cf1a2a0a08f7da1d'], mysql: ['9224c81c5c288463', '1d2062e4ebfcf219'] });
});
