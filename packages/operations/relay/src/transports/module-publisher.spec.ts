import { afterEach, beforeEach, expect, it } from '@jest/globals';
import { until } from '../../../../../libs/test-support/src/index.js';
import { startScene } from '../../test/relay.fixture.js';

// The modules are loaded by a relay in a process of its own, because Jest has a module loader that is not Node's.

let scene: Awaited<ReturnType<typeof startScene>>;
beforeEach(async () => void (scene = await startScene()));
afterEach(() => scene.close());

const CLASS = `class {
  #name;
  constructor({ name }) { this.#name = name; }
  connect() { console.log(this.#name, 'connected'); }
  publish({ payload }) { console.log(this.#name, 'sent', payload.n); }
  close() { console.log(this.#name, 'closed'); }
}`;

function configOf(modules: Record<string, object>) {
  const pipelines = Object.entries(modules).map(([name, to]) => [
    name,
    { from: 'outbox', destination: name, to: { transport: 'module', options: { name }, ...to } },
  ]);
  return scene.save({ http: false, pipelines: Object.fromEntries(pipelines) });
}

it('publishes through each form of module, and closes each publisher once, at a reload and at the end', async () => {
  const { write } = scene.folder;
  write('my #1.mjs', `export default ${CLASS}`);
  write('factory.mjs', `export const create = async (options) => new (${CLASS})(options);`);
  write('plain.cjs', `module.exports = ${CLASS}`);
  write('named.cjs', `Object.assign(module.exports, { Acme: ${CLASS} });`);
  write('compiled.js', `Object.defineProperty(exports, '__esModule', { value: true }); exports.default = ${CLASS}`);
  write(
    'batch.mjs',
    `export default class extends (${CLASS}) {
      publish() { throw new Error('Not this one.'); }
      async publishBatch(messages) { for (const message of messages) super.publish(message); }
    }`,
  );
  const modules = {
    esm: { path: './my #1.mjs', options: { name: '${NAME}' } },
    factory: { path: 'factory.mjs', export: 'create' },
    plain: { path: './plain.cjs' },
    named: { path: './named.cjs', export: 'Acme' },
    compiled: { path: './compiled.js' },
    batch: { path: './batch.mjs' },
  };
  const relay = scene.startRelay(configOf(modules), { NAME: 'esm' });
  const stepsOf = (name: string) => relay.lines.flatMap((line) => line.match(`^${name} (.*)`)?.[1] ?? []);
  await relay.waitForLine('Relaying');
  expect(await relay.reload()).toContain('Reloaded');

  await scene.writeTo(Object.keys(modules), { n: 7 });
  await until(async () => (await scene.outbox.find()).length === 0);
  expect(await relay.kill('SIGTERM')).toEqual({ code: 0, signal: null });

  for (const name of Object.keys(modules)) {
    expect([name, ...stepsOf(name).sort()]).toEqual([name, 'closed', 'closed', 'connected', 'connected', 'sent 7']);
    expect(stepsOf(name).at(-1)).toBe('closed');
  }
});

it('says what is wrong with a module, by its line in the config and without its secrets', async () => {
  scene.folder.write('good.mjs', `export default ${CLASS}`);
  const relay = scene.startRelay(configOf({ out: { path: 'good.mjs' } }), { TOKEN: 'hunter2' });
  await relay.waitForLine('Relaying');

  const mistakes: [string, string | undefined, RegExp][] = [
    ['missing.mjs', undefined, /to.path leads to .*missing.mjs, which is not a file/],
    ['syntax.mjs', 'export default {{', /to.path cannot be loaded: Unexpected token/],
    ['imports.mjs', "import 'not-installed';", /cannot be loaded: Cannot find package 'not-installed'/],
    ['other.mjs', 'export class Acme {}', /has no export "default". Set export to one of: Acme./],
    ['other.cjs', 'exports.Acme = class {};', /has no export "default". Set export to one of: Acme./],
    ['object.mjs', 'export default { publish() {} };', /is neither a class nor a function/],
    ['nothing.mjs', 'export default () => {};', /creates no publisher/],
    ['throws.mjs', 'export default ({ token }) => { throw new Error(`Bad ${token}`); };', /publisher: Bad \$\{TOKEN\}/],
  ];
  for (const [path, source, reason] of mistakes) {
    if (source) scene.folder.write(path, source);
    configOf({ out: { path, options: { token: '${TOKEN}' } } });
    const line = await relay.reload();
    expect(line).toMatch(/relay.yml, line \d\d?: pipelines.out.to/);
    expect(line).toMatch(reason);
  }
});

it('exits after its drain, though a module has left a timer running', async () => {
  scene.folder.write('leaky.mjs', `setInterval(() => {}, 1000); export default ${CLASS}`);
  const relay = scene.startRelay(configOf({ out: { path: 'leaky.mjs' } }));
  await relay.waitForLine('Relaying');
  expect(await relay.kill('SIGTERM')).toEqual({ code: 0, signal: null });
  expect(relay.lines.at(-1)).toContain('a timer is still open');
});
