// A message with several handlers records by name which of them are done. A default name comes from the code, so a
// minifier or a rename changes it, and the messages that are half done do not fit the handlers.
import { matchesPattern } from '../support/pattern.js';

/** A handler function may carry its default name under this key, as a decorated method's does. */
export const DEFAULT_HANDLER_NAME = Symbol.for('event-forge.default-handler-name');

interface Subscriber {
  readonly hasDefaultName: boolean;
  readonly patterns: readonly string[];
  readonly source: string | null;
}

export function defaultNameOf(
  call: { readonly name: string; readonly [DEFAULT_HANDLER_NAME]?: string },
  patterns: readonly string[],
  source: string | null,
): string {
  return call[DEFAULT_HANDLER_NAME] ?? [source, patterns.join(), call.name].filter(Boolean).join(' ');
}

function shareMessages(one: Subscriber, other: Subscriber): boolean {
  if (one.source !== null && other.source !== null && one.source !== other.source) return false;
  return one.patterns.some((mine) => other.patterns.some((theirs) => patternsOverlap(mine, theirs)));
}

/** Whether some event type fits both patterns. */
function patternsOverlap(one: string, other: string): boolean {
  if (!other.includes('*')) return matchesPattern(one, other);
  if (!one.includes('*')) return matchesPattern(other, one);
  // The stars of each can take up whatever the other has in its middle, so only the two ends have to agree.
  const [[head, tail], [otherHead, otherTail]] = [endsOf(one), endsOf(other)];
  return (
    (head.startsWith(otherHead) || otherHead.startsWith(head)) && (tail.endsWith(otherTail) || otherTail.endsWith(tail))
  );
}

function endsOf(pattern: string): [head: string, tail: string] {
  return [pattern.slice(0, pattern.indexOf('*')), pattern.slice(pattern.lastIndexOf('*') + 1)];
}

/** The handlers whose default name gets stored. The name of a message's only handler never is. */
export function needingNames<Handler extends Subscriber>(handlers: readonly Handler[]): Handler[] {
  return handlers.filter(
    (one) => one.hasDefaultName && handlers.some((other) => other !== one && shareMessages(one, other)),
  );
}

export function defaultNamesProblem(names: readonly string[]): string {
  return (
    `These handlers share an event type with another, and have a default name: ${names.map((name) => JSON.stringify(name)).join(', ')}. ` +
    'If a minifier or a rename changes it, a half-finished message is handled twice, or never.'
  );
}

export const DEFAULT_NAMES_FIX = 'Give each the name option. Use the name shown here, which stored messages may have.';
