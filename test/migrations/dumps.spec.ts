import { readFileSync } from 'node:fs';
import { test } from '@jest/globals';
import { SCHEMA_VERSION } from '../../packages/stores/postgres/src/internal.js';
import { range } from '../failures/effects.fixture.js';
import { Scene } from '../failures/scene.fixture.js';
import { expectEveryStateWhole } from './every-state.fixture.js';
import { expectTenantsWhole } from './tenants.fixture.js';

// A new version needs a dump of its own: run write-dump.ts.
test.each(range(SCHEMA_VERSION, 1))(
  'messages in every state of schema version %i are found and delivered whole',
  async (version) => {
    await using scene = await Scene.start();
    await scene.sql(readFileSync(new URL(`dumps/version-${version}.sql`, import.meta.url), 'utf8'));
    const connection = await scene.connect();
    await expectEveryStateWhole(connection);
    if (version >= 2) await expectTenantsWhole(connection);
  },
);
