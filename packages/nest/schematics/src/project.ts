import { posix } from 'node:path';
import type { Tree } from './devkit.js';

const SECTIONS = ['dependencies', 'devDependencies'] as const;

export type Section = (typeof SECTIONS)[number];
type Manifest = Partial<Record<Section, Record<string, string>>> & { readonly type?: string };

export function textOf(tree: Tree, path: string): string | undefined {
  return tree.read(path)?.toString('utf8');
}

/** The app that a schematic runs in. */
export class Project {
  private readonly manifest: Manifest;

  constructor(private readonly tree: Tree) {
    try {
      this.manifest = JSON.parse(textOf(tree, 'package.json')?.trimStart() ?? '') as Manifest;
    } catch (cause) {
      throw new Error('There is no valid package.json here. Run the command in the root of your Nest app.', { cause });
    }
  }

  has(name: string): boolean {
    return SECTIONS.some((section) => this.manifest[section]?.[name] !== undefined);
  }

  /** Whether a default import of a CommonJS package is known to work. In older Nest apps it compiles, but is undefined. */
  hasDefaultImports(): boolean {
    const interop = /^\s*("esModuleInterop"\s*:\s*true|"module"\s*:\s*"node)/im;
    return this.manifest.type === 'module' || interop.test(textOf(this.tree, 'tsconfig.json') ?? '');
  }

  /** Returns the import specifier with which the file `from` imports the file `to`. */
  specifier(from: string, to: string): string {
    const path = posix.relative(posix.dirname(`/${from}`), `/${to}`);
    return (path.startsWith('../') ? path : `./${path}`).replace(/\.ts$/, this.manifest.type === 'module' ? '.js' : '');
  }

  /** Adds a dependency to `package.json`, unless the app has it. Returns whether it was added. */
  addDependency(section: Section, name: string, range: string): boolean {
    if (this.has(name)) return false;
    const entries = [...Object.entries(this.manifest[section] ?? {}), [name, range] as const];
    this.manifest[section] = Object.fromEntries(entries.sort(([a], [b]) => a.localeCompare(b, 'en')));
    const before = textOf(this.tree, 'package.json') ?? '';
    const after = `${JSON.stringify(this.manifest, null, /^[ \t]+(?=")/m.exec(before)?.[0] ?? 2)}\n`;
    this.tree.overwrite('package.json', before.includes('\r\n') ? after.replaceAll('\n', '\r\n') : after);
    return true;
  }

  /** The TypeScript files in and below a folder, without tests. */
  sources(folder: string): string[] {
    const { subfiles, subdirs } = this.tree.getDir(folder);
    return [
      ...subfiles.filter((name) => /(?<![.-](spec|test))\.ts$/.test(name)).map((name) => posix.join(folder, name)),
      ...subdirs
        .filter((name) => !/^(node_modules$|\.)/.test(name))
        .flatMap((name) => this.sources(posix.join(folder, name))),
    ];
  }

  /** The module in this folder, or in the nearest one above it, up to `root`. */
  nearestModule(folder: string, root: string): string | undefined {
    const modules = this.tree.getDir(folder).subfiles.filter((name) => name.endsWith('.module.ts'));
    const usual = [`${posix.basename(folder)}.module.ts`, 'app.module.ts'];
    const found = usual.find((name) => modules.includes(name)) ?? modules[0];
    if (found) return posix.join(folder, found);
    const parent = posix.dirname(folder);
    return folder === root || parent === folder ? undefined : this.nearestModule(parent, root);
  }
}

/**
 * Joins the parts of a path with forward slashes. The Nest CLI uses the system's separator, but `Tree` needs slashes.
 */
export function folderOf(...parts: string[]): string {
  return posix.join(...parts.map((part) => part.replaceAll('\\', '/'))).replace(/(?<=.)\/$/, '');
}
