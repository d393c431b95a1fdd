// In `npm run test:drivers`, this proves that the suites get the versions that it names.
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from '@jest/globals';
import { isDriver } from '../../packages/kit/src/internal.js';

const folder = process.env.TEST_DRIVERS_FOLDER ?? process.cwd();
const { dependencies, devDependencies } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));

test.each(Object.keys({ ...dependencies, ...devDependencies }).filter(isDriver))(
  '%s comes from the folder under test',
  (name) => {
    expect(fileURLToPath(import.meta.resolve(name))).toContain(`${folder}/node_modules/${name}/`);
  },
);
