import { isRecord } from '../../../../core/src/internal.js';

/** A node of the JMESPath library's syntax tree. */
export interface SyntaxNode {
  type: string;
  name?: string;
  [part: string]: unknown;
}

export const EXACT = 'event_forge_exact';
export const TO_STRING = 'event_forge_to_string';

const COMPUTING = new Set(
  'LT LTE GT GTE abs avg ceil floor max min sort sum to_number max_by min_by sort_by'.split(' '),
);
/** Only their `left` sees the value that they are given. */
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
 * The library computes with doubles, and takes a BigInt for no number at all: `id > 5` would be null, and drop the
 * message. So whatever goes into or comes out of a computation is checked.
 */
export function guarded(node: SyntaxNode): SyntaxNode {
  if (node.type === 'Literal') return node;
  const { type, name = '' } = node;
  const isCall = type === 'Function';
  const computes = isCall || type === 'Comparator' ? COMPUTING.has(name) : type === 'Arithmetic' || type === 'Unary';
  const visit = (part: unknown): unknown => {
    if (Array.isArray(part)) return part.map(visit);
    if (!isNode(part)) return part;
    return computes ? exact(guarded(part)) : guarded(part);
  };
  const copy = Object.fromEntries(Object.entries(node).map(([part, value]) => [part, visit(value)])) as SyntaxNode;
  if (isCall && name === 'to_string') copy.name = TO_STRING;
  return computes ? exact(copy) : copy;
}
