import { Logger } from '@nestjs/common';
import { ContextIdFactory, type ContextId } from '@nestjs/core';
import { errorLine } from '../../../core/src/internal.js';

/** Asks the app's `ContextIdStrategy`, if it has one, in which context a scoped provider is built for a message. */
export class RequestContexts {
  private readonly logger = new Logger('EventForge');
  private hasWarned = false;

  constructor(private readonly token: Parameters<NonNullable<ContextId['getParent']>>[0]['token']) {}

  /** `input` is a message, or the messages of a batch. */
  idFor(input: unknown): ContextId {
    const [first, ...others] = Array.isArray(input) ? (input as unknown[]) : [input];
    const contextId = this.askStrategy(first);
    const tree = this.durableTreeOf(contextId);
    if (others.every((other) => this.durableTreeOf(this.askStrategy(other)) === tree)) return contextId;
    // The inbox answers an error by splitting the batch, which uses no attempt.
    throw new Error("The batch is split, because the app's ContextIdStrategy gives its messages different providers.");
  }

  private durableTreeOf(contextId: ContextId): ContextId | undefined {
    const tree = contextId.getParent?.({ token: this.token, isTreeDurable: true });
    return tree === contextId ? undefined : tree;
  }

  private askStrategy(message: unknown): ContextId {
    try {
      return ContextIdFactory.getByRequest(message as object);
    } catch (error) {
      // That is how a strategy fails which expects an HTTP request. Any other error is its refusal of the message.
      if ((error as Partial<Error> | undefined)?.name !== 'TypeError') throw error;
      if (!this.hasWarned) {
        this.logger.warn(
          "The app's ContextIdStrategy cannot read a message, so durable providers are built anew for each one. Let " +
            `its attach() take the tenant from request.tenant or request.metadata too. It threw: ${errorLine(error)}`,
        );
      }
      this.hasWarned = true;
      return ContextIdFactory.create();
    }
  }
}

/**
 * What a provider gets as `REQUEST`. As for an HTTP request, that is the strategy's payload in a durable tree, and
 * otherwise the request with the payload's properties. Those go on a copy of a message, so that they hide no field from
 * the handler.
 */
export function requestValue(
  request: unknown,
  { payload }: ContextId,
  isDurable: boolean,
  isMessage: boolean,
): unknown {
  if (payload === undefined) return request;
  if (isDurable) return payload;
  if (typeof request !== 'object' || request === null || !Object.isExtensible(request)) return request;
  if (!isMessage) return Object.assign(request, payload);
  return Object.assign(Array.isArray(request) ? [...(request as unknown[])] : { ...request }, payload);
}
