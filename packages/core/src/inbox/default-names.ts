// Finds the handlers that need an explicit name. A message with several handlers stores the names of those that are
// done. A default name is taken from the code, so a minifier or a rename changes it, and the names stored with
// half-finished messages then match no handler.
import { matchesPattern } from '../support/pattern.js';

/** The property in which a handler function can carry its default name. `@InboxHandler` sets it to `Class.method`. */
export const DEFAULT_HANDLER_NAME = Symbol.for('event-forge.default-handler-name');

interface HandlerSubscription {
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

function shareMessages(one: HandlerSubscription, other: HandlerSubscription): boolean {
  if (one.source !== null && other.source !== null && one.source !== other.source) return false;
  return one.patterns.some((mine) => other.patterns.some((theirs) => patternsOverlap(mine, theirs)));
}

/** Whether some event type matches both patterns. */
function patternsOverlap(one: string, other: string): boolean {
  if (!other.includes('*')) return matchesPattern(one, other);
  if (!one.includes('*')) return matchesPattern(other, one);
  // A `*` in one pattern can match whatever the other has in its middle, so only the starts and ends have to agree.
  const [[head, tail], [otherHead, otherTail]] = [endsOf(one), endsOf(other)];
  return (
    (head.startsWith(otherHead) || otherHead.startsWith(head)) && (tail.endsWith(otherTail) || otherTail.endsWith(tail))
  );
}

function endsOf(pattern: string): [head: string, tail: string] {
  return [pattern.slice(0, pattern.indexOf('*')), pattern.slice(pattern.lastIndexOf('*') + 1)];
}

/**
 * The handlers that have a default name and share messages with another handler. Only their default names are stored,
 * because the name of a message's only handler never is.
 */
export function handlersNeedingNames<Handler extends HandlerSubscription>(handlers: readonly Handler[]): Handler[] {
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
