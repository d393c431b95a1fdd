// Bundles packages/operations/dashboard/browser into a module of strings: embed-dashboard.ts [--check]
// With --check it writes nothing, and fails if the module is out of date or the browser's code has a type error.
// The package has no way to find a file of its own that works as CJS, as ESM and inside a user's bundle.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import ts from 'typescript';

const FOLDER = 'packages/operations/dashboard/browser';
const TARGET = 'packages/operations/dashboard/src/assets.generated.ts';
const COMMAND = 'npm run build:dashboard';

const read = (path: string): string => readFileSync(path, 'utf8').replaceAll('\r\n', '\n');

/** The bundler only strips the types. */
function checkTypes(): void {
  const config = ts.readJsonConfigFile(join(FOLDER, 'tsconfig.json'), read);
  const { fileNames, options } = ts.parseJsonSourceFileConfigFileContent(config, ts.sys, ts.sys.resolvePath(FOLDER));
  const program = ts.createProgram(fileNames, options);
  const problems = fileNames
    .map((name) => program.getSourceFile(name))
    .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)]);
  if (problems.length === 0) return;
  console.error(ts.formatDiagnostics(problems, ts.createCompilerHost(options)));
  process.exitCode = 1;
}

/** Minified output has no paths in it, so it depends only on the sources and on the versions in the lockfile. */
function bundle(): string {
  const { outputFiles } = buildSync({
    entryPoints: [join(FOLDER, 'main.tsx')],
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2022',
    write: false,
    banner: { js: `/*! This file includes Preact (https://preactjs.com).\n\n${read('node_modules/preact/LICENSE')}*/` },
  });
  return outputFiles.map(({ text }) => text).join('');
}

const sheets = readdirSync(FOLDER).filter((name) => name.endsWith('.css'));
const style = sheets.sort().map((name) => read(join(FOLDER, name)).replace(/\s*\n\s*/g, ' '));
const generated = `// Generated from ${FOLDER}. After a change there, run:
// ${COMMAND}

// prettier-ignore
export const STYLE = ${JSON.stringify(style.join(''))} as string;

// prettier-ignore
export const SCRIPT = ${JSON.stringify(bundle())} as string;
`;

if (process.argv.includes('--check')) {
  checkTypes();
  if (read(TARGET) !== generated) {
    console.error(`${TARGET} is out of date. Run: ${COMMAND}`);
    process.exitCode = 1;
  }
} else {
  writeFileSync(TARGET, generated);
}
