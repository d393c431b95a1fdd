import { expect, it } from '@jest/globals';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const root = fileURLToPath(new URL('..', import.meta.url));

interface Page {
  path: string;
  text: string;
}

function readPage(name: string): Page {
  const path = join(root, name);
  return { path, text: readFileSync(path, 'utf8') };
}

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  'apps/shop/README.md',
  ...readdirSync(join(root, 'docs'), { recursive: true, encoding: 'utf8' }).map((name) => `docs/${name}`),
]
  .filter((name) => name.endsWith('.md'))
  .map(readPage);

const typeTests = ['events', 'codecs', 'calls'].map((name) =>
  join(root, `packages/nest/module/test/typed-${name}.fixture.ts`),
);

/**
 * Turns the `ts` blocks of a page into source files, by path.
 *
 * A block stands alone unless its first line is a comment such as `// src/main.ts`. Blocks with such a line are the
 * files of one project, and may import each other. When a path comes again, a new version of the project starts: it has
 * all the earlier files, and the blocks that follow replace them. Each version is compiled in a folder of its own.
 */
function examplesOf({ path, text }: Page): Map<string, string> {
  const examples = new Map<string, string>();
  const project = new Map<string, string>();
  const namesInVersion = new Set<string>();
  let version = 1;
  const saveVersion = () => {
    for (const [name, source] of project) examples.set(join(`${path}.v${version}`, name), source);
    namesInVersion.clear();
    version += 1;
  };

  for (const { 1: code = '', index } of text.matchAll(/^```ts\n(.*?)^```/gms)) {
    // Blank lines in front make an error's line number that of the page.
    const source = '\n'.repeat(text.slice(0, index).split('\n').length) + code;
    const name = /^\/\/ ([\w./-]+\.ts)\n/.exec(code)?.[1];
    if (name === undefined) {
      examples.set(`${path}.${index}.ts`, source);
      continue;
    }
    if (namesInVersion.has(name)) saveVersion();
    namesInVersion.add(name);
    project.set(name, source);
  }
  saveVersion();
  return examples;
}

it('compiles every version of a file that a page shows more than once', () => {
  const blocks = ['// a.ts\nfirst', '// src/b.ts\nonly', 'alone', '// a.ts\nsecond'];
  const text = blocks.map((code) => `\`\`\`ts\n${code}\n\`\`\`\n`).join('');
  const files = [...examplesOf({ path: 'page', text })].map(([path, source]) => [path, source.trim()]);
  expect(Object.fromEntries(files)).toEqual({
    [`page.${text.indexOf('```ts\nalone')}.ts`]: 'alone',
    'page.v1/a.ts': '// a.ts\nfirst',
    'page.v1/src/b.ts': '// src/b.ts\nonly',
    'page.v2/a.ts': '// a.ts\nsecond',
    'page.v2/src/b.ts': '// src/b.ts\nonly',
  });
});

it('every TypeScript example compiles, and misuse of typed events, codecs and calls does not', () => {
  const examples = new Map(pages.flatMap((page) => [...examplesOf(page)]));
  const { config } = ts.readConfigFile(join(root, 'tsconfig.json'), (path) => ts.sys.readFile(path));
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  const host = ts.createCompilerHost(options);
  host.readFile = (path) => examples.get(path) ?? ts.sys.readFile(path);
  host.fileExists = (path) => examples.has(path) || ts.sys.fileExists(path);
  host.directoryExists = (path) =>
    ts.sys.directoryExists(path) || [...examples.keys()].some((example) => example.startsWith(join(path, '/')));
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
