// Builds packages/ into dist/, twice: Jest in a Nest 12 app needs ESM, and Jest in a Nest 11 app needs CommonJS.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';

const FINGERPRINT_FILE = 'dist/fingerprint';
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

function fingerprintInputs(): string {
  const sources = readdirSync('packages', { recursive: true, encoding: 'utf8' })
    .filter((file) => /\.(ts|json)$/.test(file))
    .map((file) => join('packages', file));
  const settings = readdirSync('.').filter((file) => /^(tsconfig|package).*\.json$/.test(file));
  const hash = createHash('sha256');
  for (const file of [...sources, ...settings, 'scripts/build.ts'].sort()) hash.update(file).update(readFileSync(file));
  return hash.digest('hex');
}

function compile(project: string, ...flags: string[]): Promise<boolean> {
  // More room for young objects spares the compiler a fifth of its time.
  const args = ['--max-semi-space-size=64', tsc, '--project', project, ...flags];
  return new Promise((resolve) => {
    spawn(process.execPath, args, { stdio: 'inherit' }).once('exit', (code) => {
      resolve(code === 0);
    });
  });
}

/** The Nest CLI loads a collection with `require`, so its JSON files go beside the CommonJS build. */
function copyCollection(): void {
  const folder = 'nest/schematics/src';
  for (const file of readdirSync(join('packages', folder)).filter((name) => name.endsWith('.json'))) {
    copyFileSync(join('packages', folder, file), join('dist/cjs', folder, file));
  }
}

/** The compiler leaves `import.meta` as it is, which CommonJS cannot parse. A bundle may have no `__filename`. */
function writeCommonJsModuleUrl(): void {
  const url = "typeof __filename === 'string' ? require('node:url').pathToFileURL(__filename).href : undefined";
  writeFileSync('dist/cjs/kit/src/drivers/module-url.js', `'use strict';\nexports.MODULE_URL = ${url};\n`);
}

// `npm ci`, `npm pack` and `npm start` all ask for a build; only the first has anything to do.
const fingerprint = fingerprintInputs();
if (!existsSync(FINGERPRINT_FILE) || readFileSync(FINGERPRINT_FILE, 'utf8') !== fingerprint) {
  rmSync('dist', { recursive: true, force: true });
  // Both builds have the same sources, so one check of their types is enough.
  const succeeded = await Promise.all([compile('tsconfig.esm.json'), compile('tsconfig.cjs.json', '--noCheck')]);
  if (succeeded.every(Boolean)) {
    writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
    writeCommonJsModuleUrl();
    copyCollection();
    writeFileSync(FINGERPRINT_FILE, fingerprint);
  } else {
    process.exitCode = 1;
  }
}
