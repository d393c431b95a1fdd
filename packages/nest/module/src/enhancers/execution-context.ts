import type { ExecutionContext, Type } from '@nestjs/common';

/**
 * What enhancers get. Its arguments are the message and the `HandlerContext`. As in Nest's own contexts, switching to
 * another type only gives those arguments other names.
 */
export function executionContext(type: Type, method: unknown, args: readonly [unknown, unknown]): ExecutionContext {
  const argument = (index: number): never => args[index] as never;
  const [first, second] = [(): never => argument(0), (): never => argument(1)];
  return {
    getType: () => 'inbox' as never,
    getClass: () => type as never,
    getHandler: () => method as never,
    getArgs: () => args as never,
    getArgByIndex: argument,
    switchToHttp: () => ({ getRequest: first, getResponse: second, getNext: () => argument(2) }),
    switchToRpc: () => ({ getData: first, getContext: second }),
    switchToWs: () => ({ getClient: first, getData: second, getPattern: () => '' }),
  };
}
