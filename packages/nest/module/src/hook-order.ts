import { Inject, Injectable, Module } from '@nestjs/common';
import type { OnApplicationBootstrap, OnModuleDestroy, OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { ConfigurationError } from '../../../core/src/index.js';

type Step = () => Promise<void>;

/**
 * Runs steps after every other module's bootstrap hook, and before every other module's destroy hook.
 *
 * Nest has no hook for either moment. It starts the modules with the greatest `distance` from the root module first,
 * and destroys them in the opposite order. So this provider gives its own module a lower distance than the root's, and
 * checks at boot that Nest has followed that order.
 */
@Injectable()
export class HookOrder implements OnModuleInit, OnApplicationBootstrap, OnModuleDestroy {
  /**
   * Set by the module that imports this provider's module. An importer is normally initialized later, so if this is
   * true in `onModuleInit`, the changed order has taken effect.
   */
  importerIsInitialized = false;
  /** Defined only while the bootstrap hooks are running. */
  private startSteps: Step[] | undefined;
  private readonly stopSteps: Step[] = [];

  constructor(@Inject(ModulesContainer) modules: ModulesContainer) {
    for (const module of modules.values()) if (module.metatype === EventForgeLastModule) module.distance = -1;
  }

  /** Runs a step after all bootstrap hooks. If the app is not running those hooks, the step runs at once. */
  async afterBootstrapHooks(step: Step): Promise<void> {
    if (this.startSteps) this.startSteps.push(step);
    else await step();
  }

  beforeDestroyHooks(step: Step): void {
    this.stopSteps.push(step);
  }

  onModuleInit(): void {
    if (!this.importerIsInitialized) {
      throw new ConfigurationError(
        'Event Forge: this version of @nestjs/core does not let polling start after the other modules, so a ' +
          'backlog could be handled before their listeners exist. Use Nest 11 or 12, or a later Event Forge.',
      );
    }
    this.startSteps = [];
  }

  async onApplicationBootstrap(): Promise<void> {
    const steps = this.startSteps ?? [];
    this.startSteps = undefined;
    for (const step of steps) await step();
  }

  async onModuleDestroy(): Promise<void> {
    for (const step of this.stopSteps) await step();
  }
}

@Module({ providers: [HookOrder], exports: [HookOrder] })
class EventForgeLastModule {}

/** Exports `HookOrder`. It is also the importer that `HookOrder` uses to check the order of initialization. */
@Module({ imports: [EventForgeLastModule], exports: [EventForgeLastModule] })
export class EventForgeHookOrderModule implements OnModuleInit {
  constructor(@Inject(HookOrder) private readonly order: HookOrder) {}

  onModuleInit(): void {
    this.order.importerIsInitialized = true;
  }
}
