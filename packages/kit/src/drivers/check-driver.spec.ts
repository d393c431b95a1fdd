import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, afterEach, describe, expect, jest, test } from '@jest/globals';
import { ConfigurationError } from '../../../core/src/index.js';
import { checkVersion } from './check-driver.js';
import { installedVersion } from './installed-version.js';
import { MODULE_URL } from './module-url.js';
import { SUPPORTED_VERSIONS, type Driver, type SupportedVersions } from './supported-versions.js';

const read = (path: string) => readFileSync(new URL(`../../../../${path}`, import.meta.url), 'utf8');
const drivers = Object.entries(SUPPORTED_VERSIONS) as [Driver, SupportedVersions][];

afterEach(() => {
  jest.restoreAllMocks();
});

describe('the table of versions', () => {
  test('has every peer but the framework, and package.json leaves each optional and at any version', () => {
    const { peerDependencies, peerDependenciesMeta } = JSON.parse(read('package.json'));
    const framework = ['@nestjs/common', '@nestjs/core', 'reflect-metadata', 'rxjs'];
    const peers = Object.keys(peerDependencies).filter((name) => !framework.includes(name));
    expect(peers.map((name) => [name, peerDependencies[name], peerDependenciesMeta[name]])).toEqual(
      drivers.map(([name]) => [name, '*', { optional: true }]),
    );
  });

  test('is what the docs say', () => {
    const rows = [...read('docs/reference/drivers.md').matchAll(/^\| `(\S+)` +\| (\S+) +\| (\S+) /gm)].map((row) =>
      row.slice(1),
    );
    expect(rows).toEqual(
      drivers.map(([name, { oldest, newestMajor }]) => [name, oldest, String(newestMajor ?? 'any')]),
    );
  });

  test.each<[Driver, string]>([
    ['@aws-sdk/client-kinesis', '3.709.0'],
    ['@google-cloud/pubsub', '5.0.0'],
    ['@jmespath-community/jmespath', '1.3.0'],
    ['@nats-io/jetstream', '3.3.0'],
    ['@nats-io/transport-node', '3.3.0'],
    ['@nestjs/microservices', '11.0.0'],
    ['@nestjs/terminus', '11.0.0'],
    ['@opentelemetry/api', '1.9.0'],
    ['amqplib', '2.0.0'],
    ['bullmq', '5.0.0'],
    ['drizzle-orm', '0.44.0'],
    ['ioredis', '5.0.0'],
    ['kafkajs', '2.2.0'],
    ['knex', '3.0.1'],
    ['kysely', '0.28.21'],
    ['mysql2', '3.11.0'],
    ['pg', '8.21.0'],
    ['prom-client', '15.0.0'],
    ['typeorm', '0.3.20'],
  ])('keeps %s %s, which worked with the first release', (driver, version) => {
    expect(() => checkVersion(driver, version)).not.toThrow();
  });
});

describe('checkVersion', () => {
  test.each<[Driver, string, string]>([
    ['pg', '8.3.0', 'Event Forge needs pg 8.21.0 or later, but found 8.3.0. Run: npm install pg@8'],
    ['kysely', '0.28.3', 'needs kysely 0.28.21 or later, but found 0.28.3. Run: npm install kysely@0.28'],
    ['ioredis', '4.28.5-beta.1', 'but found 4.28.5-beta.1. Run: npm install ioredis@5'],
  ])('refuses %s %s, and says what is needed and how to get it', (driver, version, message) => {
    expect(() => checkVersion(driver, version)).toThrow(ConfigurationError);
    expect(() => checkVersion(driver, version)).toThrow(message);
  });

  test.each<[Driver, string | undefined]>([
    ['pg', '8.100.0'],
    ['pg', '8.21.0-rc.1'],
    ['drizzle-orm', '1.0.0-beta.2'],
    ['@google-cloud/pubsub', '6.5.2'],
    ['pg', '0.0.0-development'],
    ['pg', 'main'],
    ['pg', undefined],
  ])('lets %s %s pass in silence', (driver, version) => {
    const warn = jest.spyOn(process, 'emitWarning');
    checkVersion(driver, version);
    expect(warn).not.toHaveBeenCalled();
  });

  test('only warns of a newer major version', () => {
    const warn = jest.spyOn(process, 'emitWarning').mockReturnValue();
    checkVersion('bullmq', '10.0.0');
    expect(warn.mock.calls).toEqual([
      [expect.stringContaining('bullmq up to version 6, but found 10.0.0'), { code: 'EVENT_FORGE_UNTESTED_DRIVER' }],
    ]);
  });
});

describe('installedVersion', () => {
  const app = mkdtempSync(join(tmpdir(), 'event-forge-versions-'));
  afterAll(() => rmSync(app, { recursive: true }));
  const urlOf = (path: string) => pathToFileURL(join(app, path)).href;
  const installed = urlOf('node_modules/event-forge/dist/esm/kit/src/drivers/module-url.js');
  function install(folder: string, manifest: string) {
    const file = join(app, 'node_modules', folder, 'package.json');
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, manifest);
  }

  test("reads this checkout's drivers", () => {
    expect(installedVersion('kysely', MODULE_URL)).toBe(JSON.parse(read('node_modules/kysely/package.json')).version);
  });

  test('takes the copy that is nearest to Event Forge', () => {
    install('pg', '{ "name": "pg", "version": "7.0.0" }');
    expect(installedVersion('pg', installed)).toBe('7.0.0');
    install('event-forge/node_modules/pg', '{ "name": "pg", "version": "8.22.0" }');
    expect(installedVersion('pg', installed)).toBe('8.22.0');
  });

  test('gives no version in a bundle, whatever is installed beside it', () => {
    install('knex', '{ "name": "knex", "version": "1.0.0" }');
    const urls = [installed, urlOf('main.js'), 'webpack://app/core/src/drivers/module-url.js', undefined];
    expect(urls.map((url) => installedVersion('knex', url))).toEqual(['1.0.0', undefined, undefined, undefined]);
  });

  test('gives no version for a fork, a damaged package or a missing one', () => {
    install('ioredis', '{ "name": "iovalkey", "version": "0.3.0" }');
    install('mysql2', '{');
    for (const name of ['ioredis', 'mysql2', 'no-such-driver'])
      expect(installedVersion(name, installed)).toBeUndefined();
  });
});
