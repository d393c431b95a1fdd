import { Inject, Injectable, Module } from '@nestjs/common';
import type { DynamicModule, ModuleMetadata, OnModuleInit, Type } from '@nestjs/common';
import { DiscoveryService, ModuleRef } from '@nestjs/core';
import { ConfigurationError } from '../../core/src/errors.js';
import { errorLine } from '../../core/src/support/describe-error.js';
import type { Wrapper } from './provider-source.js';

const CLASSES = Symbol.for('event-forge.placeholder-classes');

const makeNothing = (): null => null;

@Module({})
class EventForgePlaceholdersModule {}

/** A testing module can only override a provider, so this gives each class that the options name a placeholder. */
export function placeholdersFor(classes: readonly Type[], imports: ModuleMetadata['imports']): DynamicModule {
  const providers = classes.map((provide) => ({ provide, useFactory: makeNothing }));
  return {
    module: EventForgePlaceholdersModule,
    imports,
    providers: [...providers, { provide: CLASSES, useValue: classes }],
  };
}

/** Nest adds providers of its own to every module, such as `ModuleRef`. */
const isPlaceholder = ({ host, token }: Wrapper): boolean =>
  host?.metatype === EventForgePlaceholdersModule && host.getProviderByKey<unknown[]>(CLASSES).instance.includes(token);

/** Unlike `moduleRef.get()`, an injection waits for a provider that is still being built. */
async function injected<Instance>(moduleRef: ModuleRef, type: Type<Instance>): Promise<Instance> {
  class Dependent {
    constructor(@Inject(type) readonly replacement: Instance) {}
  }
  try {
    return (await moduleRef.create(Dependent)).replacement;
  } catch (cause) {
    throw new ConfigurationError(
      `Event Forge: Nest could not give the replacement for ${type.name}. It and its dependencies need the ` +
        `default scope. The cause: ${errorLine(cause)}`,
      { cause },
    );
  }
}

/**
 * Knows which classes a testing module has overridden. It takes every other placeholder out of Nest's container, for
 * which Nest has no public call: left there, one would hide the app's own provider of that class from `app.get()`.
 */
@Injectable()
export class ClassOverrides implements OnModuleInit {
  private readonly overridden = new Map<unknown, Wrapper>();
  /** Each placeholder that was taken out in favour of another provider, with that provider. */
  private readonly displaced = new Map<Wrapper, Wrapper>();

  constructor(@Inject(DiscoveryService) discovery: DiscoveryService) {
    const providers = discovery.getProviders();
    const placeholders = providers.filter(isPlaceholder);
    const removed = new Set<Wrapper>();
    for (const placeholder of placeholders) {
      const { token } = placeholder;
      // Of several, the last is the one that `app.get()` gives.
      const own = providers.filter((one) => one.token === token && !isPlaceholder(one)).at(-1);
      if (placeholder.metatype !== makeNothing && !this.overridden.has(token)) {
        this.overridden.set(token, own ?? placeholder);
      }
      const kept = own ?? this.overridden.get(token);
      if (kept === placeholder) continue;
      if (kept) this.displaced.set(placeholder, kept);
      placeholder.host?.providers.delete(token);
      removed.add(placeholder);
    }
    if (!discovery.getProviders().some((one) => removed.has(one))) return;
    throw new ConfigurationError(
      "Event Forge: this version of @nestjs/core keeps placeholders that would hide the app's own providers. Use " +
        'Nest 11 or 12, or a later Event Forge.',
    );
  }

  /** A `ModuleRef` that was first used before the placeholders were taken out still finds them. */
  onModuleInit(): void {
    for (const [placeholder, kept] of this.displaced) placeholder.instance = kept.instance as unknown;
  }

  /** What a testing module has put in the place of a class. Undefined if it has not overridden the class. */
  find<Instance>(type: Type<Instance>): Promise<Instance> | undefined {
    const moduleRef = this.overridden.get(type)?.host?.getProviderByKey<ModuleRef>(ModuleRef).instance;
    return moduleRef && injected(moduleRef, type);
  }
}
