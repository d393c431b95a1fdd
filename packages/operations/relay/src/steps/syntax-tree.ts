import { isRecord } from '../../../../core/src/internal.js';

/** A node of the JMESPath library's syntax tree. */
export interface SyntaxNode {
  type: string;
  name?: string;
  [part: string]: unknown;
}

/** The names under which expression.ts registers its precision check and its `to_string` that keeps every digit. */
export const EXACT = 'event_forge_exact';
export const TO_STRING = 'event_forge_to_string';

/** The comparisons and functions that compute with numbers. */
const COMPUTING = new Set(
  'LT LTE GT GTE abs avg ceil floor max min sort sum to_number max_by min_by sort_by'.split(' '),
);
/** The node types that pass their input only to their `left` child. The other children read that child's result. */
const CHAINS = /^(Subexpression|IndexExpression|Pipe|\w*Projection)$/;

const isNode = (value: unknown): value is SyntaxNode => isRecord(value) && typeof value.type === 'string';

function childrenOf(node: SyntaxNode): SyntaxNode[] {
  return node.type === 'Literal' ? [] : Object.values(node).flat().filter(isNode);
}

export const nodesOf = (node: SyntaxNode): SyntaxNode[] => [node, ...childrenOf(node).flatMap(nodesOf)];

/** The fields that an expression reads from the top of its input. */
export function topFields(node: SyntaxNode): string[] {
  if (node.type === 'Field') return [node.name ?? ''];
  if (node.type === 'ExpressionReference') return [];
  return (CHAINS.test(node.type) ? [node.left as SyntaxNode] : childrenOf(node)).flatMap(topFields);
}

function exact(node: SyntaxNode): SyntaxNode {
  if (node.type === 'ExpressionReference') return { ...node, child: exact(node.child as SyntaxNode) };
  return { type: 'Function', name: EXACT, children: [node] };
}

/**
 * Wraps the inputs and the result of every computation in a check that throws on a number beyond 2^53. The library
 * computes with doubles and does not treat a BigInt as a number, so `id > 5` would give null and drop the message.
 */
export function withPrecisionChecks(node: SyntaxNode): SyntaxNode {
  if (node.type === 'Literal') return node;
  const { type, name = '' } = node;
  const isCall = type === 'Function';
  const computes = isCall || type === 'Comparator' ? COMPUTING.has(name) : type === 'Arithmetic' || type === 'Unary';
  const visit = (part: unknown): unknown => {
    if (Array.isArray(part)) return part.map(visit);
    if (!isNode(part)) return part;
    return computes ? exact(withPrecisionChecks(part)) : withPrecisionChecks(part);
  };
  const copy = Object.fromEntries(Object.entries(node).map(([part, value]) => [part, visit(value)])) as SyntaxNode;
  if (isCall && name === 'to_string') copy.name = TO_STRING;
  return computes ? exact(copy) : copy;
}
