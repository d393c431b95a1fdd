import { ContextIdFactory, ModuleRef, type DiscoveryService } from '@nestjs/core';

/** Nest's `InstanceWrapper`, which describes one provider or controller. */
export type Wrapper = ReturnType<DiscoveryService['getProviders']>[number];
type Instance = Record<string | symbol, unknown>;

/** Where a provider's decorated methods are declared, and how to get the object to call them on. */
export interface ProviderAccess {
  readonly prototype: object | null;
  readonly instance?: Instance;
  resolve(request: unknown): Instance | Promise<Instance>;
}

function scopedAccess(wrapper: Wrapper): ProviderAccess | undefined {
  // The class that a scoped factory creates is unknown until it runs, unless that class is the provider's token.
  const type: unknown = wrapper.inject ? wrapper.token : wrapper.metatype;
  const moduleRef = wrapper.host?.getProviderByKey<ModuleRef>(ModuleRef).instance;
  if (typeof type !== 'function' || !moduleRef) return undefined;
  return {
    prototype: (type.prototype as object | undefined) ?? null,
    resolve(request): Promise<Instance> {
      const contextId = ContextIdFactory.create();
      moduleRef.registerRequestByContextId(request, contextId);
      return moduleRef.resolve<Instance>(wrapper.token, contextId, { strict: true });
    },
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
