import { afterAll, describe, expect, it } from '@jest/globals';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { MongooseModule } from '@nestjs/mongoose';
import { TypeOrmModule } from '@nestjs/typeorm';
import { InboxService, OutboxService, type BoxEvent } from 'event-forge';
import mongoose from 'mongoose';
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import ts from 'typescript';
import {
  createMongoDbTestDatabase,
  createMySqlTestDatabase,
  createTestDatabase,
  describeWithMariaDB,
  describeWithMongoDb,
  ScratchFolder,
  until,
  type TestDatabase,
} from '../../../../libs/test-support/src/index.js';
import { newApp } from '../test/app.fixture.js';
import { MODULES } from './templates/module.js';

const here = fileURLToPath(new URL('.', import.meta.url));
const root = join(here, '../../../..');
const scratch = await ScratchFolder.create('schematics');
const app = join(scratch.path, 'app');
afterAll(() => scratch.remove());

function write(path: string, text: string) {
  mkdirSync(dirname(join(app, path)), { recursive: true });
  writeFileSync(join(app, path), text);
}

/** Puts the collection where the build does, without the time that a build takes. */
function installCollection() {
  const schematics = './dist/cjs/nest/schematics/src/collection.json';
  write('node_modules/event-forge/package.json', JSON.stringify({ schematics }));
  for (const name of readdirSync(here, { recursive: true, encoding: 'utf8' })) {
    if (!/(?<!\.spec|\.fixture)\.(ts|json)$/.test(name)) continue;
    const text = readFileSync(join(here, name), 'utf8');
    const built = name.endsWith('.ts')
      ? ts.transpile(text, { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 })
      : text;
    write(join('node_modules/event-forge', dirname(schematics), name.replace(/\.ts$/, '.js')), built);
  }
}

const nest = (command: string) =>
  promisify(execFile)(process.execPath, [join(root, 'node_modules/@nestjs/cli/bin/nest.js'), ...command.split(' ')], {
    cwd: app,
  });

// This runs as the file loads, so that the generated tests can join it.
symlinkSync(join(root, 'node_modules'), join(scratch.path, 'node_modules'));
const manifest = { type: 'module', devDependencies: { '@jest/globals': '*', '@nestjs/testing': '*' } };
for (const [path, text] of Object.entries(newApp(manifest))) write(path, text);
installCollection();
await nest('add event-forge --skip-install --install=false');
await nest('g -c event-forge handler order-placed');
await nest('g -c event-forge publisher mail --flat');
for (const [store, text] of Object.entries(MODULES)) if (store !== 'postgres') write(`src/${store}.ts`, text);
await import(join(app, 'src/order-placed/order-placed.handler.spec.ts'));
await import(join(app, 'src/mail.publisher.spec.ts'));

describe('an app that the Nest CLI has run the schematics in', () => {
  it.each(Object.entries(MODULES))(
    "keeps the module for %s within the 80 columns of a new app's Prettier",
    (_, text) => {
      expect(text.split('\n').filter((line) => line.length > 80)).toEqual([]);
    },
  );

  it('compiles, and so do the modules for the other stores', () => {
    const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), (path) => ts.sys.readFile(path));
    const { options } = ts.parseJsonConfigFileContent(
      { ...config, include: [], files: ['jest.config.ts'] },
      ts.sys,
      root,
    );
    const files = ts.sys.readDirectory(join(app, 'src'));
    const host = ts.createCompilerHost(options);
    const program = ts.createProgram(files, { ...options, rootDir: '/', noUnusedParameters: true }, host);
    const errors = files.flatMap((name) => {
      const file = program.getSourceFile(name);
      return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
    });
    expect(files).toHaveLength(13);
    expect(ts.formatDiagnostics(errors, host)).toBe('');
  }, 120_000);

  const load = async (path: string, name: string) => (await import(join(app, 'src', path)))[name];

  async function deliverIn(database: TestDatabase, root: any) {
    process.env.DATABASE_URL = database.url;
    const errors: unknown[] = [];
    const logger = { log() {}, warn() {}, error: (error: unknown) => errors.push(error) };
    const booted = await NestFactory.createApplicationContext(root, { logger, abortOnError: false });
    try {
      const done: string[] = [];
      for (const box of [booted.get(OutboxService), booted.get(InboxService)]) {
        box.events$.subscribe(
          (event: BoxEvent) => event.type === 'done' && done.push(`${box.kind} ${event.destination}`),
        );
      }
      const outbox = booted.get(OutboxService);
      const message = { eventType: 'order.placed', payload: { id: '1' }, destination: ['default', 'mail'] };
      await outbox.withTransaction(() => outbox.createMessage(message));
      await until(() => done.length === 3);
      // A testing module and the app that was made from it each run the shutdown hooks. Nest 12 only logs their errors.
      await booted.close();
      await booted.close();
      expect(errors).toEqual([]);
      return done.sort();
    } finally {
      await booted.close();
      await database.drop();
    }
  }
  const ALL = ['inbox default', 'outbox default', 'outbox mail'];

  it('boots on PostgreSQL, delivers to the handler and the publisher, and closes', async () => {
    expect(await deliverIn(await createTestDatabase(), await load('app.module.ts', 'AppModule'))).toEqual(ALL);
  });

  /** An app with the module for a store, and with the modules that the app would have had already. */
  async function appWith(store: string, ...own: any[]) {
    @Module({
      imports: [...own, await load(`${store}.ts`, 'EventForgeModule')],
      providers: [
        await load('order-placed/order-placed.handler.ts', 'OrderPlacedHandler'),
        await load('mail.publisher.ts', 'MailPublisher'),
      ],
    })
    class AppModule {}
    return AppModule;
  }

  describeWithMariaDB('on MariaDB', () => {
    it.each(['typeorm', 'mysql'])('does the same with the module for %s', async (store) => {
      const database = await createMySqlTestDatabase();
      const orm = store === 'typeorm' ? [TypeOrmModule.forRoot({ type: 'mysql', url: database.url })] : [];
      expect(await deliverIn(database, await appWith(store, ...orm))).toEqual(ALL);
    });
  });

  describeWithMongoDb('on MongoDB', () => {
    it.each(['mongoose', 'mongodb'])('does the same with the module for %s', async (store) => {
      const database = await createMongoDbTestDatabase();
      const orm = store === 'mongoose' ? [MongooseModule.forRoot(database.url)] : [];
      expect(await deliverIn(database, await appWith(store, ...orm))).toEqual(ALL);
    });

    it('does the same in an app that connects Mongoose itself', async () => {
      const { url, drop } = await createMongoDbTestDatabase();
      @Module({ providers: [{ provide: 'CONNECTION', useFactory: () => mongoose.connect(url) }] })
      class DatabaseModule {}
      const database = { url, drop: () => mongoose.disconnect().then(drop) };
      expect(await deliverIn(database, await appWith('plain-mongoose', DatabaseModule))).toEqual(ALL);
    });
  });

  describe('on SQLite', () => {
    it.each(['typeorm', 'sqlite'])('does the same with the module for %s', async (store) => {
      const path = join(scratch.path, `${store}.db`);
      const orm = store === 'typeorm' ? [TypeOrmModule.forRoot({ type: 'better-sqlite3', database: path })] : [];
      const database = { url: `sqlite://${path}`, drop: () => Promise.resolve() };
      expect(await deliverIn(database, await appWith(store, ...orm))).toEqual(ALL);
      expect(existsSync(path)).toBe(true);
    });
  });
});
