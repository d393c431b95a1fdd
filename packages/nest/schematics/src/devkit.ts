// The parts of the Angular devkit that the schematics use. The devkit comes with the Nest CLI, which may be installed
// globally where this package cannot import it. So its types are declared here.

/** The app's files, including the changes that the schematic has made but not yet written. */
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
