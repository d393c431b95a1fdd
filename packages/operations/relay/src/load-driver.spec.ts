import { expect, it } from '@jest/globals';
import { loadDriver } from './load-driver.js';

it('says what to install when a driver is missing', async () => {
  const missing = Object.assign(new Error("Cannot find package 'pg' imported from x"), {
    code: 'ERR_MODULE_NOT_FOUND',
  });
  await expect(loadDriver('pg', () => Promise.reject(missing))).rejects.toThrow('Run: npm install pg');
});
