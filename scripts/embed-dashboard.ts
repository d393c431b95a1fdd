// Compiles packages/operations/dashboard/browser into a module of strings: embed-dashboard.ts [--check]
// The package has no way to find a file of its own that works as CJS, as ESM and inside a user's bundle.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import ts from 'typescript';

const FOLDER = 'packages/operations/dashboard/browser';
const TARGET = 'packages/operations/dashboard/src/assets.generated.ts';
const COMMAND = 'node --import ./libs/run-typescript/src/register.js scripts/embed-dashboard.ts';

const read = (path: string): string => readFileSync(path, 'utf8').replaceAll('\r\n', '\n');

function compileScripts(): [name: string, source: string][] {
  const config = ts.readJsonConfigFile(join(FOLDER, 'tsconfig.json'), read);
  const { fileNames, options } = ts.parseJsonSourceFileConfigFileContent(config, ts.sys, ts.sys.resolvePath(FOLDER));
  const program = ts.createProgram(fileNames, { ...options, noEmit: false, removeComments: true });
  const scripts: [string, string][] = [];
  for (const file of fileNames.toSorted().map((name) => program.getSourceFile(name))) {
    const problems = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
    if (problems.length > 0) {
      console.error(ts.formatDiagnostics(problems, ts.createCompilerHost(options)));
      process.exitCode = 1;
    }
    program.emit(file, (path, source) => scripts.push([basename(path), source.replace(/^ +/gm, '')]));
  }
  return scripts;
}

const sheets = readdirSync(FOLDER).filter((name) => name.endsWith('.css'));
const style = sheets.sort().map((name) => read(join(FOLDER, name)).replace(/\s*\n\s*/g, ' '));
const scripts = compileScripts().map((script) => `  ${JSON.stringify(script)},`);
const generated = `// Generated from ${FOLDER}. After a change there, run:
// ${COMMAND}

// prettier-ignore
export const STYLE = ${JSON.stringify(style.join(''))} as string;

// prettier-ignore
export const SCRIPTS: ReadonlyMap<string, string> = new Map([
${scripts.join('\n')}
]);
`;

if (!process.argv.includes('--check')) {
  writeFileSync(TARGET, generated);
} else if (read(TARGET) !== generated) {
  console.error(`${TARGET} is out of date. Run: ${COMMAND}`);
  process.exitCode = 1;
}
