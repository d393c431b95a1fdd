import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import type TS from 'typescript';
import type { SchematicContext, Tree } from './devkit.js';
import { textOf } from './project.js';

/** Thrown when a file cannot be edited safely. The message says why. */
export class CannotEditError extends Error {}

/**
 * Loads the app's TypeScript or, failing that, the Nest CLI's. TypeScript 7 is skipped, as it has no parser to call.
 */
function loadTypeScript(): typeof TS {
  for (const from of ['package.json', ...process.argv.slice(1, 2)]) {
    try {
      const found = createRequire(resolve(from))('typescript') as Partial<typeof TS>;
      if (found.createSourceFile) return found as typeof TS;
    } catch {
      // Try the next location.
    }
  }
  throw new CannotEditError('neither the app nor the Nest CLI has TypeScript 5 or 6 to read it with');
}

/** One of the app's files, parsed. Edits only insert text, so the file keeps its formatting and comments. */
export class SourceFile {
  readonly ts = loadTypeScript();
  readonly root: TS.SourceFile;
  private readonly insertions: { readonly at: number; readonly text: string }[] = [];

  constructor(
    readonly path: string,
    readonly text: string,
  ) {
    this.root = this.ts.createSourceFile(path, text, this.ts.ScriptTarget.Latest, true);
  }

  get edited(): string {
    const newline = this.text.includes('\r\n') ? '\r\n' : '\n';
    const lastFirst = this.insertions.toSorted((a, b) => a.at - b.at).reverse();
    return lastFirst.reduce(
      (whole, { at, text }) => whole.slice(0, at) + text.replaceAll('\n', newline) + whole.slice(at),
      this.text,
    );
  }

  find<Found extends TS.Node>(is: (node: TS.Node) => node is Found, within: TS.Node = this.root): Found[] {
    const found: Found[] = is(within) ? [within] : [];
    within.forEachChild((child) => void found.push(...this.find(is, child)));
    return found;
  }

  /** Finds the calls whose callee, as it is written in the source, matches the expression. */
  calls(callee: RegExp): TS.CallExpression[] {
    return this.find(this.ts.isCallExpression).filter(({ expression }) => callee.test(expression.getText()));
  }

  /** Returns the specifier of the module from which a name is imported. */
  originOf(name: string): string | undefined {
    const imported = this.find(this.ts.isImportSpecifier).find((specifier) => specifier.name.text === name);
    return imported?.parent.parent.parent.moduleSpecifier.getText().slice(1, -1);
  }

  insert(at: number, text: string): void {
    this.insertions.push({ at, text });
  }

  /** Adds a line below a node, after any trailing comment, with the same indentation. */
  insertBelow(node: TS.Node, line: string): void {
    const end = this.ts.getTrailingCommentRanges(this.text, node.end)?.at(-1)?.end ?? node.end;
    const start = node.getStart();
    const indent = /^[ \t]*/.exec(this.text.slice(this.text.lastIndexOf('\n', start) + 1, start))?.[0] ?? '';
    this.insert(end, `\n${indent}${line}`);
  }

  /** Adds an item at the end of an array or object literal. */
  append(literal: TS.Node, items: TS.NodeArray<TS.Node>, item: string): void {
    const last = items.at(-1);
    if (!last) this.insert(items.pos, this.ts.isObjectLiteralExpression(literal) ? ` ${item} ` : item);
    else if (!last.getFullText().slice(0, last.getLeadingTriviaWidth()).includes('\n'))
      this.insert(last.end, `, ${item}`);
    else {
      if (!items.hasTrailingComma) this.insert(last.end, ',');
      const indent = /[ \t]*$/.exec(this.text.slice(last.pos, last.getStart()))?.[0] ?? '';
      const end = this.text.slice(0, literal.end - 1).trimEnd().length;
      this.insert(end, `\n${indent}${item}${items.hasTrailingComma ? ',' : ''}`);
    }
  }
}

export interface Edit {
  readonly path: string;
  /** The instruction to show to the user if the file cannot be edited. */
  readonly manualStep: string;
  readonly change: (file: SourceFile) => void;
}

/** Applies an edit. If any part of it cannot be made, the file is left unchanged and a warning is logged. */
export function edit(tree: Tree, { logger }: SchematicContext, { path, manualStep, change }: Edit): void {
  try {
    const text = textOf(tree, path);
    if (text === undefined) throw new CannotEditError('it does not exist');
    if (!tree.read(path)?.equals(Buffer.from(text))) throw new CannotEditError('it is not UTF-8');
    const file = new SourceFile(path, text);
    change(file);
    if (file.edited !== text) tree.overwrite(path, file.edited);
  } catch (error) {
    if (!(error instanceof CannotEditError)) throw error;
    logger.warn(`${path} was not edited, because ${error.message}. ${manualStep}`);
  }
}
