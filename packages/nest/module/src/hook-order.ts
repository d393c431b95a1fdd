import { Inject, Injectable, Module } from '@nestjs/common';
import type { OnApplicationBootstrap, OnModuleDestroy, OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { ConfigurationError } from '../../../core/src/index.js';

type Step = () => Promise<void>;

/** Holds the steps that run after every other module's bootstrap hook, and before every other module's destroy hook. */
@Injectable()
export class HookOrder {
  /**
   * Set by the module that imports `EventForgeLastModule`. An importer is normally initialized later, so if this is true
   * in the last module's `onModuleInit`, the changed order has taken effect.
   */
  importerIsInitialized = false;
  /** Defined only while the bootstrap hooks are running. */
  startSteps: Step[] | undefined;
  readonly stopSteps: Step[] = [];

  /** Runs a step after all bootstrap hooks. If the app is not running those hooks, the step runs at once. */
  async afterBootstrapHooks(step: Step): Promise<void> {
    if (this.startSteps) this.startSteps.push(step);
    else await step();
  }

  beforeDestroyHooks(step: Step): void {
    this.stopSteps.push(step);
  }
}

@Module({ providers: [HookOrder], exports: [HookOrder] })
class EventForgeHookStepsModule {}

/**
 * Runs the steps of `HookOrder`.
 *
 * Nest has no hook for either moment. It starts the modules with the greatest `distance` from the root module first,
 * and destroys them in the opposite order. So this module gives itself a lower distance than the root's, and checks at
 * boot that Nest has followed that order. It must export nothing: since version 12.8, Nest starts a module early if a
 * global one injects from it, whatever its distance.
 */
@Module({ imports: [EventForgeHookStepsModule] })
class EventForgeLastModule implements OnModuleInit, OnApplicationBootstrap, OnModuleDestroy {
  constructor(
    @Inject(HookOrder) private readonly order: HookOrder,
    @Inject(ModulesContainer) modules: ModulesContainer,
  ) {
    for (const module of modules.values()) if (module.metatype === EventForgeLastModule) module.distance = -1;
  }

  onModuleInit(): void {
    if (!this.order.importerIsInitialized) {
      throw new ConfigurationError(
        'Event Forge: this version of @nestjs/core does not let polling start after the other modules, so a ' +
          'backlog could be handled before their listeners exist. Use Nest 11 or 12, or a later Event Forge.',
      );
    }
    this.order.startSteps = [];
  }

  async onApplicationBootstrap(): Promise<void> {
    const steps = this.order.startSteps ?? [];
    this.order.startSteps = undefined;
    for (const step of steps) await step();
  }

  async onModuleDestroy(): Promise<void> {
    for (const step of this.order.stopSteps) await step();
  }
}

/** Exports `HookOrder`. It is also the importer that `EventForgeLastModule` uses to check the order of initialization. */
@Module({ imports: [EventForgeHookStepsModule, EventForgeLastModule], exports: [EventForgeHookStepsModule] })
export class EventForgeHookOrderModule implements OnModuleInit {
  constructor(@Inject(HookOrder) private readonly order: HookOrder) {}

  onModuleInit(): void {
    this.order.importerIsInitialized = true;
  }
}
