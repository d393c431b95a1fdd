import assert from 'node:assert/strict';
import { copyFileSync, existsSync, mkdirSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import ts from 'typescript';
import { run } from './run.js';
import { manifest, root } from './sources.js';

const compilerOptions = {
  module: 'nodenext',
  target: 'es2022',
  types: ['node'],
  strict: true,
  skipLibCheck: true,
  esModuleInterop: true,
  experimentalDecorators: true,
  emitDecoratorMetadata: true,
  rootDir: 'src',
  outDir: 'out',
};

/** A new project outside the checkout, which sees only what is installed or linked into it. */
export class UserApp {
  /** The Node that installs and runs it. */
  node = process.execPath;

  constructor(
    readonly folder: string,
    type: 'module' | 'commonjs',
  ) {
    mkdirSync(join(folder, 'src'), { recursive: true });
    writeFileSync(join(folder, 'package.json'), JSON.stringify({ private: true, type }));
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, include: ['src'] }));
  }

  async install(packages: string[]) {
    await this.run('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', '--loglevel=error', ...packages]);
  }

  /** Unpacks the tarball beside links to this checkout's packages. It is no link, so it can reach no others. */
  async link(tarball: string, packages: string[]) {
    const target = join(this.folder, 'node_modules/event-forge');
    mkdirSync(target, { recursive: true });
    await run(target, 'tar', ['-xzf', tarball, '--strip-components=1']);
    for (const name of new Set([...packages, ...Object.keys(manifest.dependencies), 'rxjs', '@types/node'])) {
      const link = join(this.folder, 'node_modules', name);
      mkdirSync(dirname(link), { recursive: true });
      symlinkSync(realpathSync(join(root, 'node_modules', name)), link, 'junction');
    }
  }

  has(name: string) {
    return existsSync(join(this.folder, 'node_modules', name));
  }

  /** Adds a file of programs/, and an import of each entry point, which must then have typings and load. */
  write(program: string | null, entryPoints: string[]) {
    if (program) this.copy(program, 'main.ts');
    const imports = entryPoints.map((name, index) => `export * as entryPoint${index} from '${name}';\n`);
    writeFileSync(join(this.folder, 'src/entry-points.ts'), imports.join(''));
  }

  copy(program: string, name = program) {
    copyFileSync(new URL(`programs/${program}`, import.meta.url), join(this.folder, 'src', name));
  }

  /** With `skipLibCheck` off for our typings. Those of linked packages are not ours to mend: Drizzle's do not pass. */
  compileLinked() {
    const config = { compilerOptions: { ...compilerOptions, skipLibCheck: false }, include: ['src'] };
    const folder = realpathSync(this.folder);
    const { options, fileNames } = ts.parseJsonConfigFileContent(
      config,
      ts.sys,
      folder,
      {},
      join(folder, 'tsconfig.json'),
    );
    const host = ts.createCompilerHost(options);
    const program = ts.createProgram(fileNames, options, host);
    const files = program.getSourceFiles().filter(({ fileName }) => fileName.startsWith(folder));
    assert.ok(files.some(({ fileName }) => fileName.includes('node_modules/event-forge/')));
    const errors = files.flatMap((file) => [
      ...program.getSyntacticDiagnostics(file),
      ...program.getSemanticDiagnostics(file),
    ]);
    assert.equal(ts.formatDiagnostics([...program.getOptionsDiagnostics(), ...errors], host), '');
    program.emit();
  }

  /** Loads both builds of the entry points, which must export the same names. */
  async load(entryPoints: string[]) {
    const script = `(async () => {
      for (const name of ${JSON.stringify(entryPoints)}) {
        const [cjs, esm] = [require(name), await import(name)].map((loaded) => Object.keys(loaded).sort());
        require('node:assert').deepEqual(cjs, esm, name);
      }
    })()`;
    await this.run(this.node, ['--input-type=commonjs', '--eval', script], {}, 90_000);
  }

  async compile(...flags: string[]) {
    await this.run(this.node, ['node_modules/typescript/bin/tsc', ...flags]);
  }

  /** Runs the installed command, through the link that npm made for it. */
  async command(databaseUrl: string, ...args: string[]) {
    return this.run(join(this.folder, 'node_modules/.bin/event-forge'), args, { DATABASE_URL: databaseUrl });
  }

  /** The program must end by itself, so a handle that the library leaves open is a failure. */
  async start(database: { url: string; drop(): Promise<void> }, ...nodeFlags: string[]) {
    try {
      for (const file of ['out/entry-points.js', 'out/main.js']) {
        await this.run(this.node, [...nodeFlags, file], { DATABASE_URL: database.url }, 45_000);
      }
    } finally {
      await database.drop();
    }
  }

  /** npm, its scripts and the installed command all take their Node from the PATH. */
  run(command: string, args: string[], env: NodeJS.ProcessEnv = {}, timeoutMs?: number) {
    const PATH = dirname(this.node) + delimiter + process.env.PATH!;
    return run(this.folder, command, args, { env: { ...env, PATH }, timeoutMs });
  }
}
