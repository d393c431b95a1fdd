import type { Metadata } from '../message/messages.js';

const FROM_OUTSIDE = Symbol.for('event-forge.input-from-outside');

/**
 * The metadata entry of a message whose sender is not trusted with context. It lists, as JSON, the names of the entries
 * that the receiver captured itself. It is stored, because the replica that runs the handler has no other way to know.
 */
export const TRUSTED_NAMES = 'forgecontext';

/** Marks an input that came from outside the app's own services, as a webhook does. A copy does not keep the mark. */
export function markFromOutside<Input extends object>(input: Input): Input {
  return Object.defineProperty(input, FROM_OUTSIDE, { value: true });
}

export const isFromOutside = (input: object): boolean => FROM_OUTSIDE in input;

/** The part of a message's metadata that may be restored as context. */
export function trustedPartOf(metadata: Metadata): Metadata {
  const listed = metadata[TRUSTED_NAMES];
  if (listed === undefined) return metadata;
  try {
    const names = new Set(JSON.parse(listed) as unknown[]);
    return Object.fromEntries(Object.entries(metadata).filter(([name]) => names.has(name)));
  } catch {
    return {};
  }
}
