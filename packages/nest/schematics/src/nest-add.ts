import { posix } from 'node:path';
import type { Rule, SchematicContext, Tree } from './devkit.js';
import { enableShutdownHooks, entryFileOf, rootModuleOf } from './entry-file.js';
import { folderOf, Project, textOf } from './project.js';
import { registrationEdit } from './register.js';
import { edit } from './source-file.js';
import { ormWarning, storeOf, STORES, type Store } from './stores.js';
import { MODULES, withoutDefaultImport } from './templates/module.js';

interface NestAddOptions {
  readonly sourceRoot?: string;
  readonly store?: Store;
  readonly install?: boolean;
}

/** The configuration that the devkit's NodePackageInstallTask produces. The lock file decides the package manager. */
const INSTALL = { name: 'node-package', options: { command: 'install', quiet: true, hideOutput: true } };

function createModule(
  tree: Tree,
  context: SchematicContext,
  project: Project,
  path: string,
  options: NestAddOptions,
): void {
  const { install = true } = options;
  const store = storeOf(project, options.store);
  tree.create(path, project.hasDefaultImports() ? MODULES[store] : withoutDefaultImport(MODULES[store]));
  context.logger.info(STORES[store].note);
  const warning = ormWarning(project, store);
  if (warning) context.logger.warn(warning);
  const added = STORES[store].needs.map((need) => project.addDependency(...need));
  if (install && added.includes(true)) context.addTask({ toConfiguration: () => INSTALL });
}

/** Implements `nest add event-forge`. If it is run again, it does only what is still missing. */
export function nestAdd(options: NestAddOptions): Rule {
  return (tree, context) => {
    const project = new Project(tree);
    const sourceRoot = folderOf(options.sourceRoot ?? 'src');
    const sources = project.sources(sourceRoot);
    if (sources.length === 0) {
      throw new Error(`There is no TypeScript in ${sourceRoot}. Check sourceRoot in nest-cli.json, or pass --project.`);
    }

    let root: { path: string; moduleName?: string } | undefined;
    edit(tree, context, {
      path: entryFileOf(tree, sourceRoot),
      manualStep: 'Call app.enableShutdownHooks() where the app is made, so that SIGTERM lets running attempts finish.',
      change: (file) => {
        root = rootModuleOf(file);
        enableShutdownHooks(file);
      },
    });

    // The module gets a folder of its own, or Nest's generators might mistake it for the app's module.
    const own = posix.join(sourceRoot, 'event-forge/event-forge.module.ts');
    const wired = sources.find((path) => /^[^/*\n]*\bInboxOutboxModule\s*\.forRoot/m.test(textOf(tree, path) ?? ''));
    const usedIn = sources.find(
      (path) => path !== own && /^import .*\bEventForgeModule\b.*event-forge\.module/m.test(textOf(tree, path) ?? ''),
    );
    if (wired && (wired !== own || usedIn)) {
      context.logger.info(`Event Forge is already set up in ${wired}.`);
      return;
    }
    if (!wired) createModule(tree, context, project, own, options);
    const { path, moduleName } = root ?? {
      path: project.nearestModule(sourceRoot, sourceRoot) ?? `${sourceRoot}/app.module.ts`,
    };
    const specifier = project.specifier(path, own);
    edit(
      tree,
      context,
      registrationEdit({ path, moduleName, list: 'imports', className: 'EventForgeModule', specifier }),
    );
  };
}
