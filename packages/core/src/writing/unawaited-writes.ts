import { sharedBy } from '../support/shared-by.js';

/** The writes to an outbox or inbox that their callers may not await, and that have not ended. None of them rejects. */
export const unawaitedWritesOf = (service: object): Set<Promise<void>> =>
  sharedBy(service, 'unawaited-writes', () => new Set());

/** Resolves once those that have begun have ended. It ignores later ones, since a busy app would always have one. */
export async function unawaitedWritesEnded(service: object): Promise<void> {
  // A test may pass any object that has `flush`, also a frozen one.
  if (Object.isExtensible(service)) await Promise.all(unawaitedWritesOf(service));
}
