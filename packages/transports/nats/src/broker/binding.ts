import type { HeaderBinding } from '../../../../kit/src/internal.js';

/** Headers that the server acts on, or adds. */
export const isServerHeader = (name: string): boolean => /^nats-/i.test(name);

export const BINDING: HeaderBinding = {
  prefix: 'ce-',
  percentEncoded: true,
  contentTypeAsAttribute: true,
  // Some clients keep a reply's status under these two names.
  isPlainHeader: (name) => !isServerHeader(name) && !/^(status|description)$/i.test(name),
};
