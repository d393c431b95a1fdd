// The devkit belongs to the Nest CLI, which may be installed globally, out of this package's reach. So it is typed by
// shape, and never imported.

/** The app's files, with the changes that are staged. */
export interface Tree {
  exists(path: string): boolean;
  read(path: string): Buffer | null;
  create(path: string, content: string): void;
  overwrite(path: string, content: string): void;
  getDir(path: string): { readonly subfiles: readonly string[]; readonly subdirs: readonly string[] };
}

export interface SchematicContext {
  readonly logger: { info(message: string): void; warn(message: string): void };
  addTask(task: { toConfiguration(): { name: string; options?: object } }): unknown;
}

export type Rule = (tree: Tree, context: SchematicContext) => void;
