/** @jest-config-loader-options {"transpileOnly": true} */
import { availableParallelism } from 'node:os';
import type { Config } from 'jest';

const config: Config = {
  testEnvironment: '<rootDir>/libs/test-support/jest/environment.js',
  testMatch: ['<rootDir>/{packages,apps,libs,scripts,test,docs}/**/*.spec.ts'],
  modulePathIgnorePatterns: ['<rootDir>/dist/', '<rootDir>/\\.build/'],
  extensionsToTreatAsEsm: ['.ts'],
  // It only transpiles; `npm run typecheck` checks types.
  transform: { '\\.ts$': '<rootDir>/libs/test-support/jest/transformer.js' },
  moduleNameMapper: {
    '^event-forge$': '<rootDir>/packages/nest/module/src/index.ts',
    '^event-forge/([\\w-]+)$': ['', 'stores/', 'orms/', 'transports/', 'nest/', 'operations/'].map(
      (group) => `<rootDir>/packages/${group}$1/src/index.ts`,
    ),
    '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1.ts'],
  },
  globalSetup: '<rootDir>/libs/test-support/jest/global-setup.js',
  globalTeardown: '<rootDir>/libs/test-support/jest/global-teardown.js',
  reporters: ['default', '<rootDir>/libs/test-support/jest/skip-reporter.js'],
  testTimeout: 60_000,
  testSequencer: '<rootDir>/libs/test-support/jest/sequencer.js',
  // More than the cores, because tests often wait for a lease to end. The cap is for the servers' connection limits.
  maxWorkers: Math.min(availableParallelism() + 1, 6),
  // A worker never frees the ES modules of the files that it has run, and slows down as they pile up.
  workerIdleMemoryLimit: '800MB',
  // On a busy machine, freeing that much takes longer than the default of 500 ms. An open handle is still reported.
  workerGracefulExitTimeout: 5000,
};

export default config;
