import type * as JmesPath from '@jmespath-community/jmespath';
import { ConfigurationError, InvalidInputError } from '../../../../core/src/index.js';
import { errorLine, show, text } from '../../../../core/src/internal.js';
import { loadDriver } from '../load-driver.js';
import { containsAny, exactJson, isUnsafeNumber } from './numbers.js';
import { EXACT, nodesOf, TO_STRING, topFields, withPrecisionChecks, type SyntaxNode } from './syntax-tree.js';

/** A compiled JMESPath expression. Its errors never quote its input. */
export type Expression = (input: unknown) => unknown;

type Library = typeof JmesPath;

const LITERALS = 'Text goes between single quotes, and a number or a boolean between backticks, as in `100`.';

function exact([value]: unknown[]): JmesPath.JSONValue {
  if (![value].flat().some(isUnsafeNumber)) return value as JmesPath.JSONValue;
  throw new RangeError('It computes with a number beyond 2^53, which would be rounded. Copy it, or use to_string()');
}

const toString = ([value]: unknown[]): string => (typeof value === 'string' ? value : exactJson(value).toString());

async function loadLibrary(path: string): Promise<Library> {
  const load = (): Promise<Library> => import('@jmespath-community/jmespath');
  const library = await loadDriver('@jmespath-community/jmespath', load).catch((error: unknown) => {
    throw new ConfigurationError(`${path}: ${errorLine(error)}`);
  });
  const signature = [{ types: [library.TYPE_ANY] }];
  if (!library.isRegistered(EXACT)) {
    library.register(EXACT, exact, signature);
    library.register(TO_STRING, toString, signature);
  }
  return library;
}

/**
 * Describes a common mistake in an expression. Each is valid JMESPath that evaluates to null or false, so a filter with
 * it would silently drop every message.
 */
function findMistake(
  library: Library,
  source: string,
  tree: SyntaxNode,
  fields?: readonly string[],
): string | undefined {
  const tokens = library.tokenize(source).map(({ type }) => type as string);
  if (/\b(EQ|NE) QuotedIdentifier(?! (Dot|Lbracket))/.test(tokens.join(' '))) {
    return `compares with something in double quotes, which JMESPath takes for a field. ${LITERALS}`;
  }
  const unknownField = fields && topFields(tree).find((name) => !fields.includes(name));
  if (fields && unknownField !== undefined)
    return `reads ${show(unknownField)}, but a message has only ${fields.join(', ')}. ${LITERALS}`;
  for (const { type, name = '', value, left, right } of nodesOf(tree)) {
    if (type === 'Function' && !library.isRegistered(name)) return `calls ${name}(), which JMESPath does not have.`;
    if (type === 'Literal' && containsAny(value, isUnsafeNumber)) {
      return "has a number beyond 2^53, which would be rounded. Compare text, as in to_string(payload.id) == '123'.";
    }
    if (type !== 'Comparator') continue;
    const sides = [left, right] as SyntaxNode[];
    if (sides.some((side) => side.type === 'Field' && /^(true|false)$/.test(side.name ?? ''))) {
      return `compares with a bare true or false, which JMESPath takes for a field. ${LITERALS}`;
    }
    if (/^[LG]T/.test(name) && sides.some((side) => side.type === 'Literal' && typeof side.value !== 'number')) {
      return `uses < or > on what is not a number. ${LITERALS}`;
    }
  }
  return undefined;
}

/**
 * Compiles a JMESPath expression. If `fields` is given, an expression that reads any other top-level field is refused.
 */
export async function compileExpression(given: unknown, path: string, fields?: readonly string[]): Promise<Expression> {
  const source = text(65_536)(given, path);
  if (/\$\{\w/.test(source)) throw new InvalidInputError(path, 'is an expression, which takes no variables.');
  const library = await loadLibrary(path);
  let tree: SyntaxNode;
  try {
    tree = { ...library.compile(source) };
  } catch (error) {
    throw new InvalidInputError(path, `is not JMESPath (${errorLine(error)}). ${LITERALS}`);
  }
  const mistake = findMistake(library, source, tree, fields);
  if (mistake) throw new InvalidInputError(path, mistake);
  const checked = withPrecisionChecks(tree) as unknown as ReturnType<Library['compile']>;
  return (input) => library.TreeInterpreter.search(checked, input as JmesPath.JSONValue);
}
