import type { HeaderBinding } from '../../../../kit/src/internal.js';

/** Whether a header is one that the server adds or acts on. */
export const isServerHeader = (name: string): boolean => /^nats-/i.test(name);

/** How NATS headers carry a CloudEvent. */
export const BINDING: HeaderBinding = {
  prefix: 'ce-',
  percentEncoded: true,
  contentTypeAsAttribute: true,
  // `status` and `description` are avoided because some clients use those headers for a reply's status.
  isPlainHeader: (name) => !isServerHeader(name) && !/^(status|description)$/i.test(name),
};
