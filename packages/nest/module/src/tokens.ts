import { Inject } from '@nestjs/common';
import { DEFAULT_NAME } from '../../../core/src/internal.js';

/** The injection token of a named `OutboxService`, for `inject` lists and testing modules. */
export function getOutboxToken(name: string = DEFAULT_NAME): symbol {
  return Symbol.for(`event-forge.outbox:${name}`);
}

/** The injection token of a named `InboxService`. */
export function getInboxToken(name: string = DEFAULT_NAME): symbol {
  return Symbol.for(`event-forge.inbox:${name}`);
}

/**
 * Injects the outbox with this name.
 *
 * @example constructor(@InjectOutbox('billing') private readonly outbox: OutboxService) {}
 */
export function InjectOutbox(name?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getOutboxToken(name));
}

/**
 * Injects the inbox with this name.
 *
 * @example constructor(@InjectInbox('billing') private readonly inbox: InboxService) {}
 */
export function InjectInbox(name?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getInboxToken(name));
}
