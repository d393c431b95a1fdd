import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join, relative } from 'node:path';
import { afterAll, describe, expect, it } from '@jest/globals';
import Database from 'better-sqlite3';
import { createMongoDbTestDatabase, describeWithMongoDb, freePort } from '../../../../libs/test-support/src/index.js';
import { configFolder, WEBHOOK_SECRET } from '../../relay/test/config.fixture.js';
import { ended, eventForge, start } from '../test/command.fixture.js';

const folder = configFolder();
afterAll(() => rmSync(folder.path, { recursive: true }));

const unused = `127.0.0.1:${await freePort()}`;
const config = folder.write('relay.yml', {
  database: { migrations: 'run' },
  http: false,
  pipelines: { out: { from: 'outbox', to: { transport: 'webhook', url: `http://${unused}`, secret: WEBHOOK_SECRET } } },
});
const VALIDATE = ['validate-config', '-c', config];

async function run(DATABASE_URL: string, ...args: string[]) {
  const { code, stdout, stderr } = await eventForge(args, { DATABASE_URL });
  return [code, stdout + stderr];
}
const saying = (text: string) => expect.stringContaining(text);

describe('a MongoDB URL', () => {
  const LOGIN = 'mongodb://app:hunter2@';

  it.each([
    [`${LOGIN}a.test:27017,b.test:27018,[::1]:27019/shop?replicaSet=rs0`, 0, 'is valid'],
    ['mongodb+srv://app:hunter2%40@cluster.example.test/shop?appName=@shop@', 0, 'is valid'],
    ['mongodb://%2Ftmp%2Fmongodb.sock/shop', 0, 'is valid'],
    [`${LOGIN}a.test:27017,b.test:27017`, 2, 'add ?authSource=admin'],
    ['mongodb+srv://app:hunter2@cluster.example.test/?w=majority', 2, 'names no database'],
    ['mongodb://app:hunter2/shop', 2, 'percent-encode the password'],
    ['mongodb://app:a@hunter2@a.test/shop', 2, 'percent-encode the password'],
    ['mongodb://app:12/hunter2@a.test/shop', 2, 'percent-encode the password'],
    ['mongodb://app:hunter2%@a.test/shop', 2, 'cannot be used'],
    ['mongodb+srv://app:hunter2@a.test,b.test/shop', 2, 'cannot be used'],
    [`${LOGIN}a.test/shop?replicaSat=rs0`, 2, 'cannot be used'],
  ])('%s is checked without connecting, and ends with %i, saying %j and no password', async (url, code, text) => {
    const result = await run(url, ...VALIDATE);
    expect(result).toEqual([code, saying(text)]);
    expect(result).not.toContainEqual(saying('hunter2'));
  });

  it('has no SQL to print, and takes no prefix but its own', async () => {
    expect(await run('mongodb://', 'sql')).toEqual([2, saying('MongoDB has no SQL to print')]);
    expect(await run('mongodb://', 'status', '--schema=a')).toEqual([2, saying('which takes --collection-prefix')]);
  });

  it('names the hosts and the cause when none of them answers', async () => {
    const hosts = `${unused},127.0.0.1:${await freePort()}`;
    const url = `${LOGIN}${hosts}/shop?serverSelectionTimeoutMS=300`;
    const where = `MongoDB at ${hosts} (database shop, collection prefix event_forge_) is unavailable: `;
    const [status, doctor] = await Promise.all([run(url, 'status'), run(url, 'doctor')]);
    expect(status).toEqual([3, saying(where)]);
    expect(doctor).toEqual([1, saying(`FAIL  connection  ${where}`)]);
  });

  describeWithMongoDb('of a server', () => {
    it('ends with 3 if the login is refused', async () => {
      const { url, drop } = await createMongoDbTestDatabase();
      const result = await run(url.replace('mongodb://', LOGIN), 'status').finally(drop);
      expect(result).toEqual([3, saying('Authentication failed')]);
    });

    it('says what to check if the replica set has another name', async () => {
      const { url, drop } = await createMongoDbTestDatabase();
      const mistyped = url.replace(/(\?.*)?$/, '?replicaSet=other&serverSelectionTimeoutMS=300');
      expect(await run(mistyped, 'status').finally(drop)).toEqual([3, saying('Check the hosts and replicaSet')]);
    });

    it("is opened with Mongoose's copy of the driver if the app has no other", async () => {
      const hooks = `export const resolve = (name, context, next) =>
        name === 'mongodb' && context.parentURL.includes('/relay/')
          ? Promise.reject(Object.assign(new Error("Cannot find package 'mongodb'"), { code: 'ERR_MODULE_NOT_FOUND' }))
          : (name === 'mongoose' && process.getBuiltinModule('fs').writeSync(2, 'mongoose'), next(name, context));`;
      folder.write('hooks.mjs', hooks);
      const register = "import { register } from 'node:module'; register('./hooks.mjs', import.meta.url);";
      const NODE_OPTIONS = `--import ${folder.write('register.mjs', register)}`;
      const { url, drop } = await createMongoDbTestDatabase();
      const result = await ended(start(['migrate', '--json'], { DATABASE_URL: url, NODE_OPTIONS })).finally(drop);
      expect(result).toMatchObject({ code: 0, json: { migrated: true }, stderr: 'mongoose' });
    });
  });
});

describe('a SQLite URL', () => {
  function inFile<Result>(path: string, use: (database: Database.Database) => Result): Result {
    const database = new Database(path);
    try {
      return use(database);
    } finally {
      database.close();
    }
  }
  const journalOf = (path: string) => inFile(path, (database) => database.pragma('journal_mode', { simple: true }));

  it('takes a relative or an absolute path, with or without two slashes', async () => {
    const path = folder.write('100% my shop.db', '');
    expect(await run(`sqlite:${path}`, 'migrate')).toEqual([0, saying('event_forge_')]);
    for (const start of ['sqlite:', 'sqlite://']) {
      for (const given of [path, `./${relative('.', path)}`]) {
        expect(await run(start + given, 'status')).toEqual([
          0,
          saying(`SQLite at ${path} (table prefix event_forge_)`),
        ]);
      }
    }
  });

  it('never creates the file, which a config can be validated without', async () => {
    const path = join(folder.path, 'mistyped.db');
    const missing = saying(`There is no SQLite database at ${path}.`);
    for (const args of [['status'], ['migrate'], ['relay', '-c', config]]) {
      expect(await run(`sqlite:${path}`, ...args)).toEqual([3, missing]);
    }
    expect(await run(`sqlite:${path}`, 'doctor')).toEqual([1, missing]);
    expect(await run(`sqlite:${path}`, ...VALIDATE)).toEqual([0, saying('is valid')]);
    expect(existsSync(path)).toBe(false);
  });

  it.each(['sqlite:', 'sqlite://', 'sqlite::memory:', 'sqlite:///:memory:'])('is refused as %s', async (url) => {
    expect(await run(url, 'migrate')).toEqual([2, saying('names no file')]);
  });

  it('leaves a file alone that is not a database', async () => {
    const path = folder.write('notes.txt', 'These are not tables.');
    expect(await run(`sqlite:${path}`, 'migrate')).toEqual([3, saying(`${path}: file is not a database`)]);
    expect(readFileSync(path, 'utf8')).toBe('These are not tables.');
  });

  it('puts only an empty file in WAL mode', async () => {
    const [empty, used] = [folder.write('empty.db', ''), folder.write('used.db', '')];
    inFile(used, (database) => database.exec('create table orders (id)'));
    for (const path of [empty, used]) await run(`sqlite:${path}`, 'migrate');
    expect([journalOf(empty), journalOf(used)]).toEqual(['wal', 'delete']);
  });

  it('prints a script that leaves nothing to migrate, and can be run twice', async () => {
    const path = folder.write('scripted.db', '');
    const { stdout } = await eventForge(['sql', '--database-url=sqlite:', '--table-prefix=ops_']);
    inFile(path, (database) => database.exec(stdout).exec(stdout));
    expect(await run(`sqlite:${path}`, 'migrate', '--table-prefix=ops_')).toEqual([0, 'The schema is up to date.\n']);
  });
});
