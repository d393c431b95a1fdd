import { ContextIdFactory, ModuleRef, type DiscoveryService } from '@nestjs/core';

/** Nest's `InstanceWrapper`, which describes one provider or controller. */
export type Wrapper = ReturnType<DiscoveryService['getProviders']>[number];
type Host = Record<string | symbol, unknown>;

/** Where a provider's decorated methods are declared, and how to get the object to call them on. */
export interface Source {
  readonly prototype: object | null;
  readonly instance?: Host;
  resolve(request: unknown): Host | Promise<Host>;
}

function scopedSource(wrapper: Wrapper): Source | undefined {
  // The class that a scoped factory creates is unknown until it runs, unless that class is the provider's token.
  const type: unknown = wrapper.inject ? wrapper.token : wrapper.metatype;
  const moduleRef = wrapper.host?.getProviderByKey<ModuleRef>(ModuleRef).instance;
  if (typeof type !== 'function' || !moduleRef) return undefined;
  return {
    prototype: (type.prototype as object | undefined) ?? null,
    resolve(request): Promise<Host> {
      const contextId = ContextIdFactory.create();
      moduleRef.registerRequestByContextId(request, contextId);
      return moduleRef.resolve<Host>(wrapper.token, contextId, { strict: true });
    },
  };
}

/**
 * Works out how to reach a provider's instance, whatever its scope. Call it only once all providers exist: before that,
 * Nest would cache a wrong answer about the scope.
 */
export function sourceOf(wrapper: Wrapper): Source | undefined {
  if (wrapper.isTransient || !wrapper.isDependencyTreeStatic()) return scopedSource(wrapper);
  if (typeof wrapper.instance !== 'object' || wrapper.instance === null) return undefined;
  const instance = wrapper.instance as Host;
  return { prototype: Object.getPrototypeOf(instance) as object | null, instance, resolve: () => instance };
}
