import { posix } from 'node:path';
import type TS from 'typescript';
import type { Tree } from './devkit.js';
import { folderOf, textOf } from './project.js';
import { CannotEditError, type SourceFile } from './source-file.js';

interface CliProject {
  readonly sourceRoot?: string;
  readonly entryFile?: string;
  readonly projects?: Readonly<Record<string, CliProject>>;
}

/** Returns the path of the file that boots the app, according to `nest-cli.json`. */
export function entryFileOf(tree: Tree, sourceRoot: string): string {
  const settings = JSON.parse(textOf(tree, 'nest-cli.json')?.trimStart() ?? '{}') as CliProject;
  const project = Object.values(settings.projects ?? {}).find((each) => folderOf(each.sourceRoot ?? '') === sourceRoot);
  return posix.join(sourceRoot, `${project?.entryFile ?? settings.entryFile ?? 'main'}.ts`);
}

function creationIn(file: SourceFile): TS.CallExpression {
  const [call, other] = file.calls(/^NestFactory\s*\.create(Microservice|ApplicationContext)?$/);
  if (call && !other) return call;
  throw new CannotEditError(`it calls NestFactory.create ${call ? 'more than once' : 'nowhere'}`);
}

/** Finds the module that is passed to `NestFactory`, if the file imports it by a relative path. */
export function rootModuleOf(file: SourceFile): { readonly path: string; readonly moduleName: string } | undefined {
  const moduleName = /^[\w$]+/.exec(creationIn(file).arguments[0]?.getText() ?? '')?.[0] ?? '';
  const origin = file.originOf(moduleName);
  if (!origin?.startsWith('.')) return undefined;
  return { moduleName, path: posix.join(posix.dirname(file.path), `${origin.replace(/\.[jt]s$/, '')}.ts`) };
}

export function enableShutdownHooks(file: SourceFile): void {
  const { ts } = file;
  if (file.calls(/\.enableShutdownHooks$/).length > 0) return;
  const awaited = creationIn(file).parent;
  const declaration = awaited.parent;
  const isKept = ts.isAwaitExpression(awaited) && ts.isVariableDeclaration(declaration);
  if (!isKept || !ts.isIdentifier(declaration.name))
    throw new CannotEditError('it does not await the app into a variable');
  const statement = declaration.parent.parent;
  file.insertBelow(
    statement,
    `${declaration.name.text}.enableShutdownHooks()${statement.getText().endsWith(';') ? ';' : ''}`,
  );
}
