// Finds the handlers that need an explicit name. A message with several handlers stores the names of those that are
// done. A default name is taken from the code, so a minifier or a rename changes it, and the names stored with
// half-finished messages then match no handler.
import type { Recipient } from '../engine/scheduling/recipient.js';

/** The property in which a handler function can carry its default name. `@InboxHandler` sets it to `Class.method`. */
export const DEFAULT_HANDLER_NAME = Symbol.for('event-forge.default-handler-name');

interface HandlerSubscription {
  readonly hasDefaultName: boolean;
  readonly recipient: Recipient;
}

export function defaultNameOf(
  call: { readonly name: string; readonly [DEFAULT_HANDLER_NAME]?: string },
  patterns: readonly string[],
  source: string | null,
): string {
  return call[DEFAULT_HANDLER_NAME] ?? [source, patterns.join(), call.name].filter(Boolean).join(' ');
}

/**
 * The handlers that have a default name and share messages with another handler. Only their default names are stored,
 * because the name of a message's only handler never is.
 */
export function handlersNeedingNames<Handler extends HandlerSubscription>(handlers: readonly Handler[]): Handler[] {
  return handlers.filter(
    (one) =>
      one.hasDefaultName &&
      handlers.some((other) => other !== one && one.recipient.sharesMessagesWith(other.recipient)),
  );
}

export function defaultNamesProblem(names: readonly string[]): string {
  return (
    `These handlers share an event type with another, and have a default name: ${names.map((name) => JSON.stringify(name)).join(', ')}. ` +
    'If a minifier or a rename changes it, a half-finished message is handled twice, or never.'
  );
}

export const DEFAULT_NAMES_FIX = 'Give each the name option. Use the name shown here, which stored messages may have.';
