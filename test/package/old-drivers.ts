// Apps that had drivers before they had Event Forge, at versions that it does and does not support.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import type { TestDatabase } from '../../libs/test-support/src/test-database.js';
import { SUPPORTED_VERSIONS, type Driver } from '../../packages/kit/src/internal.js';
import type { UserApp } from './user-app.js';

interface Setup {
  tarball: string;
  newApp: (name: string) => UserApp;
  newDatabase: () => Promise<TestDatabase>;
}

type Installed = readonly [driver: Driver, version: string, entryPoint: string];

const SUPPORTED: Installed[] = [
  ['@google-cloud/pubsub', '6.5.2', 'pubsub'],
  ['amqplib', '0.10.9', 'rabbitmq'],
  ['drizzle-orm', '0.38.4', 'drizzle'],
  ['prom-client', '14.2.0', 'prometheus'],
];
const TOO_OLD: Installed[] = [
  ['ioredis', '4.28.5', 'redis'],
  ['kafkajs', '1.16.0', 'kafka'],
  ['kysely', '0.27.6', 'kysely'],
];
/** Their entry points load, and refuse them when a store opens. */
const TOO_OLD_FOR_STORES: Installed[] = [
  ['mysql2', '2.3.3', 'mysql'],
  ['pg', '8.16.3', 'postgres'],
];
const ALL = [...SUPPORTED, ...TOO_OLD, ...TOO_OLD_FOR_STORES];

const specsOf = (drivers: Installed[]) => drivers.map(([driver, version]) => `${driver}@${version}`);

const refusal = ([driver, version]: Installed) =>
  `Event Forge needs ${driver} ${SUPPORTED_VERSIONS[driver].oldest} or later, but found ${version}. Run: npm install ${driver}@`;

const refuses = (work: Promise<unknown>, driver: Installed) =>
  assert.rejects(work, (error: Error) => (assert.ok(error.message.includes(refusal(driver)), error.message), true));

/** Runs the code with `load` as `require`, and then as `import`. */
const inBothBuilds = (app: UserApp, code: string) =>
  ['async (name) => require(name)', '(name) => import(name)'].map(
    (load) => () => app.run(app.node, ['--input-type=commonjs', '--eval', `(async (load) => { ${code} })(${load})`]),
  );

async function expectChecks(app: UserApp) {
  await app.load(['core', ...SUPPORTED.map(([, , entryPoint]) => entryPoint)].map((name) => `event-forge/${name}`));
  for (const driver of TOO_OLD) {
    for (const load of inBothBuilds(app, `await load('event-forge/${driver[2]}')`)) await refuses(load(), driver);
  }
}

function versionsIn(app: UserApp) {
  const read = (name: string) => readFileSync(join(app.folder, 'node_modules', name, 'package.json'), 'utf8');
  return ALL.map(([driver]) => `${driver}@${JSON.parse(read(driver)).version}`);
}

const openStore = (entryPoint: string, repository: string, pool: string) => `
  const { OutboxService } = await load('event-forge/core');
  const repository = new (await load('event-forge/${entryPoint}')).${repository}(${pool});
  await new OutboxService({ repository, publisher: { publish() {} } }).startPolling();`;

export function testBesideOldDrivers({ tarball, newApp, newDatabase }: Setup) {
  void test('installs beside old drivers, changes none, and refuses one only when it is used', async (t) => {
    const app = newApp('old-drivers');
    // These are saved as caret ranges, which would let npm upgrade them to suit a peer's range.
    await app.install([...specsOf(ALL), 'esbuild@0.28', '@types/amqplib@0.10', '@types/node@20']);
    await app.install([tarball]);
    assert.deepEqual(versionsIn(app), specsOf(ALL));
    await expectChecks(app);
    // The typings have to fit these versions too. Those of the other two import nothing from their driver.
    app.write(null, ['event-forge/prometheus', 'event-forge/rabbitmq']);
    app.compileLinked();

    const database = await newDatabase();
    t.after(() => database.drop());
    const [mysql2, pg] = TOO_OLD_FOR_STORES as [Installed, Installed];
    const pgPool = `new (require('pg').Pool)({ connectionString: ${JSON.stringify(database.url)} })`;
    for (const open of inBothBuilds(app, openStore('postgres', 'PostgresOutboxRepository', pgPool))) {
      await refuses(open(), pg);
    }
    const mysqlPool = "require('mysql2').createPool('mysql://app@127.0.0.1:1/app')";
    for (const open of inBothBuilds(app, openStore('mysql', 'MySqlOutboxRepository', mysqlPool))) {
      await refuses(open(), mysql2);
    }
    await refuses(app.command(database.url, 'migrate'), pg);

    // What lies beside a bundle need not be what is in it, so these are not refused for the kafkajs of this app.
    const programs = {
      'imports.mjs': "import { KafkaPublisher } from 'event-forge/kafka'; console.log(typeof KafkaPublisher);",
      'requires.cjs': "console.log(typeof require('event-forge/kafka').KafkaPublisher);",
    };
    const bundles = [
      ['imports.mjs', 'esm', 'bundle.mjs'],
      ['imports.mjs', 'cjs', 'bundle.cjs'],
      ['requires.cjs', 'cjs', 'bundle.cjs'],
    ] as const;
    for (const [program, format, bundle] of bundles) {
      writeFileSync(join(app.folder, program), programs[program]);
      const flags = ['--bundle', '--platform=node', `--format=${format}`, `--outfile=${bundle}`];
      await app.run(join(app.folder, 'node_modules/.bin/esbuild'), [program, ...flags]);
      assert.equal(await app.run(app.node, [bundle]), 'function\n');
    }
  });

  void test('finds the old drivers under pnpm, where nothing is hoisted and peers are strict', async () => {
    const [tools, app] = [newApp('pnpm-tools'), newApp('pnpm')];
    await tools.install(['pnpm@10']);
    const flags = ['--config.hoist=false', '--strict-peer-dependencies', '--ignore-scripts', '--prefer-offline'];
    await app.run(join(tools.folder, 'node_modules/.bin/pnpm'), ['add', ...flags, tarball, 'rxjs', ...specsOf(ALL)]);
    assert.deepEqual(versionsIn(app), specsOf(ALL));
    await expectChecks(app);
  });
}
