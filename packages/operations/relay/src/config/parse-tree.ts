import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, visit, type ErrorCode } from 'yaml';
import { childPath, errorLine } from '../../../../core/src/internal.js';
import type { Fail } from './read-text.js';

export interface Tree {
  readonly value: unknown;
  /** The line number of each value, by its option path, such as `pipelines.orders.to`. */
  readonly lines: ReadonlyMap<string, number>;
}

const COMMENT = 'A comment starts with #. Remove this one, or write it so.';
const RETYPE = 'There is a curly quote or a no-break space here. Retype it as a plain one.';
const QUOTE_IT = 'Put the value in quotes.';

const PROBLEMS: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'YAML cannot be indented with tabs. Use spaces.',
  DUPLICATE_KEY: 'This name is given twice. Remove one.',
  MULTIPLE_DOCS: 'A second document starts here. Remove the --- and join the two.',
  TAG_RESOLVE_FAILED: `A value that starts with ! is a YAML tag. ${QUOTE_IT} For a variable, write \${NAME}.`,
  BLOCK_AS_IMPLICIT_KEY: `Check the indentation here and on the next line. If a value holds ": ", put it in quotes.`,
  BAD_DQ_ESCAPE: 'A backslash between double quotes starts an escape. Write it twice.',
};

/** Parses YAML, which includes JSON. Errors never quote the file, because it may contain a secret. */
export function parseTree(text: string, fail: Fail): Tree {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false, merge: true, stringKeys: true });
  const lineOf = (node: unknown): number => lineCounter.linePos(isNode(node) ? (node.range?.[0] ?? 0) : 0).line;

  const [mistake] = [...document.errors, ...document.warnings];
  if (mistake) {
    const [start] = mistake.pos;
    const { line } = lineCounter.linePos(start);
    if (/^\s*\/[/*]/.test(text.slice(start))) fail(line, COMMENT);
    if (/^.*:\u00a0/.test(text.slice(start))) fail(line, RETYPE);
    if (text.startsWith('${', start - 1)) fail(line, `Between { } or [ ], a \${NAME} needs quotes. ${QUOTE_IT}`);
    fail(line, PROBLEMS[mistake.code] ?? `This is not valid YAML or JSON: ${mistake.message.replace(/: .*/s, '')}.`);
  }
  visit(document, {
    Alias(_, alias): void {
      if (!alias.resolve(document)) fail(lineOf(alias), `A value that starts with * names a YAML anchor. ${QUOTE_IT}`);
    },
    Node(role, node, ancestors): void {
      if (role === 'key' && isScalar(node) && node.type === 'PLAIN' && /^\/[/*]/.test(node.source ?? '')) {
        fail(lineOf(node), COMMENT);
      }
      if (isScalar(node) && node.type === 'PLAIN' && /^[“”„‘’\u00a0]|:\u00a0|\u00a0$/.test(node.source ?? '')) {
        fail(lineOf(node), RETYPE);
      }
      if (ancestors.length > 200) fail(lineOf(node), 'This is nested too deeply.');
    },
  });

  const lines = new Map<string, number>();
  const record = (node: unknown, path: string, line: number): void => {
    lines.set(path, line);
    if (isSeq(node)) node.items.forEach((item, index) => record(item, `${path}[${index}]`, lineOf(item)));
    if (isMap(node)) for (const { key, value } of node.items) record(value, childPath(path, String(key)), lineOf(key));
  };
  record(document.contents, '', lineOf(document.contents));
  try {
    const value: unknown = document.toJS();
    // This throws if an anchor is used inside itself.
    JSON.stringify(value);
    return { value, lines };
  } catch (error) {
    return fail(1, `Its anchors cannot be expanded: ${errorLine(error).replace(/\n.*/s, '')}.`);
  }
}
