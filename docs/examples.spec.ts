import { expect, it } from '@jest/globals';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const root = fileURLToPath(new URL('..', import.meta.url));
const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'), { recursive: true, encoding: 'utf8' }).map((name) => `docs/${name}`),
]
  .filter((path) => path.endsWith('.md'))
  .map((path) => ({ path: join(root, path), text: readFileSync(join(root, path), 'utf8') }));

const typeTests = ['events', 'codecs', 'calls'].map((name) =>
  join(root, `packages/nest/module/test/typed-${name}.fixture.ts`),
);

it('every TypeScript example compiles, and misuse of typed events, codecs and calls does not', () => {
  const examples = new Map<string, string>();
  for (const { path, text } of pages) {
    for (const { 1: code = '', index } of text.matchAll(/^```ts\n(.*?)^```/gms)) {
      // Blank lines in front make an error's line number that of the page.
      examples.set(`${path}.${index}.ts`, '\n'.repeat(text.slice(0, index).split('\n').length) + code);
    }
  }
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), (path) => ts.sys.readFile(path));
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => examples.get(path) ?? ts.sys.readFile(path);
  const program = ts.createProgram([...examples.keys(), ...typeTests], options, host);
  const errors = program.getRootFileNames().flatMap((name) => {
    const file = program.getSourceFile(name);
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
  });
  expect(examples.size).toBeGreaterThan(0);
  expect(ts.formatDiagnostics(errors, host)).toBe('');
}, 180_000);

it('every link within the repository leads somewhere', () => {
  const anchorsOf = (path: string) =>
    [...readFileSync(path, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title = '']) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap(({ path, text }) =>
    [...text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(path), file) : path;
      return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)) ? [] : [`${path}: ${link}`];
    }),
  );
  expect(broken).toEqual([]);
});
