import { Inject, Injectable } from '@nestjs/common';
import type { Provider, Type } from '@nestjs/common';
import { ModuleRef, ModulesContainer, NestContainer } from '@nestjs/core';
import { ConfigurationError } from '../../../core/src/index.js';
import { errorLine, sharedBy } from '../../../core/src/internal.js';

type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

/** The provider overrides of a testing module, by token. The map is empty in any other app. */
const overridesOf = (modules: ModulesContainer): Map<unknown, Provider> =>
  sharedBy(modules, 'overrides', () => new Map<unknown, Provider>());

/**
 * Starts recording the overrides of testing modules. Nest drops the override of a class that is not a provider, and has
 * no public API that reveals it. So this wraps `NestContainer.replace`, which a testing module calls for each override.
 * No other app calls that method.
 */
export function recordOverrides(): void {
  const prototype: { replace?: (this: NestContainer, ...given: Parameters<NestContainer['replace']>) => void } =
    NestContainer.prototype;
  const { replace } = prototype;
  if (!replace) {
    throw new ConfigurationError(
      "Event Forge: this version of @nestjs/core would hide a testing module's overrides, so tests could publish " +
        'for real. Use Nest 11 or 12, or a later Event Forge.',
    );
  }
  sharedBy(prototype, 'notes-overrides', () => {
    prototype.replace = function (...given): void {
      const [provide, override] = given as [unknown, { isProvider?: boolean }];
      if (override.isProvider) overridesOf(this.getModules()).set(provide, { ...override, provide } as Provider);
      replace.apply(this, given);
    };
    return true;
  });
}

const refOf = (module: NestModule): ModuleRef => module.getProviderByKey<ModuleRef>(ModuleRef).instance;

/**
 * Gets a provider by injecting it into a throwaway class. Unlike `moduleRef.get()`, that builds the provider if
 * necessary, or waits while it is being built.
 */
async function resolveByInjection<Instance>(moduleRef: ModuleRef, type: Type<Instance>): Promise<Instance> {
  class Dependent {
    constructor(@Inject(type) readonly replacement: Instance) {}
  }
  try {
    return (await moduleRef.create(Dependent)).replacement;
  } catch (cause) {
    throw new ConfigurationError(
      `Event Forge: Nest could not give the replacement for ${type.name}. It and its dependencies need the ` +
        `default scope, and a global module or one of forRootAsync's imports must export them. The cause: ${errorLine(cause)}`,
      { cause },
    );
  }
}

/** Finds a testing module's replacements for the classes in the options of one `InboxOutboxModule` import. */
@Injectable()
export class ClassOverrides {
  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  /**
   * Returns the replacement for a class, or undefined if it has not been overridden. If no module provides the class,
   * the replacement is added to this module's providers.
   */
  find<Instance>(type: Type<Instance>): Promise<Instance> | undefined {
    const override = overridesOf(this.modules).get(type);
    if (!override) return undefined;
    const providingModule = this.moduleProviding(type);
    if (providingModule) return resolveByInjection(refOf(providingModule), type);
    [...this.modules.values()].find((module) => refOf(module) === this.moduleRef)?.addProvider(override);
    return resolveByInjection(this.moduleRef, type);
  }

  /**
   * Builds the replacements for classes that no module provides, in time for `app.get()` and for their lifecycle hooks.
   */
  async provideMissing(types: readonly Type[]): Promise<void> {
    for (const type of types) if (!this.moduleProviding(type)) await this.find(type);
  }

  /** The module that provides a class. If several do, it is the last, because that is the one that `app.get()` uses. */
  private moduleProviding(type: Type): NestModule | undefined {
    return [...this.modules.values()].filter((module) => module.hasProvider(type)).at(-1);
  }
}
