import type { BoxContext } from '../engine/context.js';
import { InvalidInputError } from '../errors.js';
import type { NewMessage } from '../message/records.js';

const NOT_KEPT = 'this repository does not support expiry.';

const expires = ({ expiresAt, expiresInMs }: NewMessage): boolean => (expiresAt ?? expiresInMs ?? null) !== null;

/** Refuses a write that has an expiry if the store would ignore it, and otherwise notes that the box uses expiry. */
export function admitExpiry(context: BoxContext, messages: readonly NewMessage[]): void {
  const message = messages.find(expires);
  if (!message) return;
  if (!context.store.capabilities.expiry) {
    const field = message.expiresAt ? 'expiresAt' : 'expiresInMs';
    throw new InvalidInputError(field, `is given, but ${NOT_KEPT} Leave it out, or use a repository that does.`);
  }
  context.usesExpiry = true;
}

/** A delivery is never refused because of the inbox's store, since its sender could do nothing about that. */
export function withoutUnkeptExpiry({ store, reporter }: BoxContext, received: NewMessage): NewMessage {
  if (!expires(received) || store.capabilities.expiry) return received;
  reporter.log.once(`A message was received without the expiry that it was sent with: ${NOT_KEPT}`);
  return { ...received, expiresAt: null, expiresInMs: null };
}
