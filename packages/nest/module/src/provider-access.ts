import { ModuleRef, type ContextId, type DiscoveryService } from '@nestjs/core';
import { RequestContexts, requestValue } from './request-context.js';

/** Nest's `InstanceWrapper`, which describes one provider or controller. */
export type Wrapper = ReturnType<DiscoveryService['getProviders']>[number];
type Instance = Record<string | symbol, unknown>;

/** Where a provider's decorated methods are declared, and how to get the object to call them on. */
export interface ProviderAccess {
  readonly prototype: object | null;
  readonly instance?: Instance;
  /**
   * Only a scoped provider has this. It opens the context for one call, in which `request` is injected as `REQUEST`. The
   * app's `ContextIdStrategy` is shown the message, or each message of a batch, which by default is the request itself.
   */
  contextIdFor?(request: unknown, message?: unknown): ContextId;
  resolve(request: unknown, contextId?: ContextId): Instance | Promise<Instance>;
}

function scopedAccess(wrapper: Wrapper): ProviderAccess | undefined {
  // The class that a scoped factory creates is unknown until it runs, unless that class is the provider's token.
  const type: unknown = wrapper.inject ? wrapper.token : wrapper.metatype;
  const moduleRef = wrapper.host?.getProviderByKey<ModuleRef>(ModuleRef).instance;
  if (typeof type !== 'function' || !moduleRef) return undefined;
  const contexts = new RequestContexts(wrapper.token);
  const contextIdFor = (request: unknown, message = request): ContextId => {
    const contextId = contexts.idFor(message);
    const value = requestValue(request, contextId, wrapper.isDependencyTreeDurable(), request === message);
    moduleRef.registerRequestByContextId(value, contextId);
    return contextId;
  };
  return {
    prototype: (type.prototype as object | undefined) ?? null,
    contextIdFor,
    resolve: (request, contextId = contextIdFor(request)) =>
      moduleRef.resolve<Instance>(wrapper.token, contextId, { strict: true }),
  };
}

/**
 * Works out how to reach a provider's instance, whatever its scope. Call it only once all providers exist: before that,
 * Nest would cache a wrong answer about the scope.
 */
export function accessTo(wrapper: Wrapper): ProviderAccess | undefined {
  if (wrapper.isTransient || !wrapper.isDependencyTreeStatic()) return scopedAccess(wrapper);
  if (typeof wrapper.instance !== 'object' || wrapper.instance === null) return undefined;
  const instance = wrapper.instance as Instance;
  return { prototype: Object.getPrototypeOf(instance) as object | null, instance, resolve: () => instance };
}
