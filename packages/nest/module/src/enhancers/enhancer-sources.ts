import { ContextIdFactory, ModuleRef, type ApplicationConfig, type ContextId } from '@nestjs/core';
import { ConfigurationError } from '../../../../core/src/index.js';
import { accessTo, type Wrapper } from '../provider-access.js';
import type { GivenEnhancer } from './nest-metadata.js';
import type { EnhancerKind } from './options.js';

/** An enhancer that exists once, or the provider that creates one for each call. */
export type EnhancerSource =
  | { readonly instance: object; readonly scoped?: undefined }
  | { readonly instance?: undefined; readonly scoped: Wrapper };

const METHODS = { guards: 'canActivate', pipes: 'transform', interceptors: 'intercept', filters: 'catch' } as const;

const moduleRefOf = ({ host, name }: Wrapper): ModuleRef => {
  if (host) return host.getProviderByKey<ModuleRef>(ModuleRef).instance;
  throw new ConfigurationError(`Event Forge: ${String(name)} belongs to no module.`);
};

function singleton(kind: EnhancerKind, instance: unknown, name: string): EnhancerSource {
  const method = METHODS[kind];
  if (typeof (instance as Record<string, unknown> | undefined)?.[method] === 'function')
    return { instance: instance as object };
  throw new ConfigurationError(`${name} is among its ${kind}, but has no method ${method}(). Add it.`);
}

/** Finds what Nest has built for an enhancer that a provider's decorator names. */
export function sourceOf(kind: EnhancerKind, given: GivenEnhancer, { host }: Wrapper): EnhancerSource {
  if (typeof given !== 'function') return singleton(kind, given, given.constructor.name);
  const wrapper: Wrapper | undefined = host?.injectables.get(given) ?? host?.providers.get(given);
  if (!wrapper) {
    throw new ConfigurationError(
      `Nest has not built ${given.name}, because it does not see the decorators of a provider that comes from a factory ` +
        `or a value. Add ${given.name} to the providers of this module, or give the decorator an instance.`,
    );
  }
  const isScoped = wrapper.isTransient || !wrapper.isDependencyTreeStatic();
  return isScoped ? { scoped: wrapper } : singleton(kind, wrapper.instance, given.name);
}

/** The enhancers of `app.useGlobalGuards()`, `APP_GUARD` and their like. */
export function globalSources(kind: EnhancerKind, config: ApplicationConfig): EnhancerSource[] {
  const [instances, wrappers]: readonly [readonly object[], readonly Wrapper[]] = (
    {
      guards: [config.getGlobalGuards(), config.getGlobalRequestGuards()],
      pipes: [config.getGlobalPipes(), config.getGlobalRequestPipes()],
      interceptors: [config.getGlobalInterceptors(), config.getGlobalRequestInterceptors()],
      filters: [config.getGlobalFilters(), config.getGlobalRequestFilters()],
    } as const
  )[kind];
  return [...instances.map((instance) => ({ instance })), ...wrappers.map((scoped) => ({ scoped }))];
}

/** Opens the context of one call for a scoped enhancer, where the handler's own provider needs none. */
export function contextIdFor(enhancer: Wrapper, request: unknown): ContextId {
  const usual = accessTo(enhancer)?.contextIdFor?.(request);
  if (usual) return usual;
  const contextId = ContextIdFactory.create();
  moduleRefOf(enhancer).registerRequestByContextId(request, contextId);
  return contextId;
}

export async function instancesOf<Enhancer>(
  sources: readonly EnhancerSource[],
  contextId: ContextId | undefined,
): Promise<Enhancer[]> {
  const instances: unknown[] = [];
  for (const { instance, scoped } of sources) {
    instances.push(scoped ? await moduleRefOf(scoped).resolve(scoped.token, contextId, { strict: true }) : instance);
  }
  return instances as Enhancer[];
}
