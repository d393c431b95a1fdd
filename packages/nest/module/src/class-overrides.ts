import { Inject, Injectable } from '@nestjs/common';
import type { Provider, Type } from '@nestjs/common';
import { ModuleRef, ModulesContainer, NestContainer } from '@nestjs/core';
import { ConfigurationError } from '../../../core/src/index.js';
import { errorLine, sharedBy } from '../../../core/src/internal.js';

type NestModule = NonNullable<ReturnType<ModulesContainer['get']>>;

/** What a testing module has put in the place of each token. Empty in any other app. */
const overridesOf = (modules: ModulesContainer): Map<unknown, Provider> =>
  sharedBy(modules, 'overrides', () => new Map<unknown, Provider>());

/**
 * Nest forgets the override of a class that is not a provider, and has no public way to learn of it. So this wraps the
 * method that a testing module calls for each override, and keeps a note. No other app calls that method.
 */
export function noteOverrides(): void {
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

/** Unlike `moduleRef.get()`, an injection builds a provider, or waits for one that is being built. */
async function injected<Instance>(moduleRef: ModuleRef, type: Type<Instance>): Promise<Instance> {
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

/** Gives one import of the module what a testing module has put in the place of the classes in its options. */
@Injectable()
export class ClassOverrides {
  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {}

  /** Undefined if the class has not been overridden. If no module provides it, its replacement joins this one. */
  find<Instance>(type: Type<Instance>): Promise<Instance> | undefined {
    const override = overridesOf(this.modules).get(type);
    if (!override) return undefined;
    const host = this.hostOf(type);
    if (host) return injected(refOf(host), type);
    [...this.modules.values()].find((module) => refOf(module) === this.moduleRef)?.addProvider(override);
    return injected(this.moduleRef, type);
  }

  /** Builds the replacements that Nest will not, in time for `app.get()` and for their lifecycle hooks. */
  async provideMissing(types: readonly Type[]): Promise<void> {
    for (const type of types) if (!this.hostOf(type)) await this.find(type);
  }

  /** Of several modules that provide a class, the last is the one that `app.get()` asks. */
  private hostOf(type: Type): NestModule | undefined {
    return [...this.modules.values()].filter((module) => module.hasProvider(type)).at(-1);
  }
}
