import { Inject, Injectable } from '@nestjs/common';
import type { OnApplicationBootstrap, OnApplicationShutdown, OnModuleDestroy, OnModuleInit } from '@nestjs/common';
import { BoxRegistry } from './box-registry.js';
import { HookOrder } from './hook-order.js';
import { InboxHandlerExplorer } from './inbox-handler.explorer.js';
import { OutboxExplorer } from './outbox.explorer.js';
import { TransactionHostExplorer } from './transaction-host.explorer.js';

/**
 * Starts the boxes when the app boots, and drains them when it shuts down. For that to happen on SIGTERM, call
 * `app.enableShutdownHooks()`.
 */
@Injectable()
export class EventForgeLifecycleService
  implements OnModuleInit, OnApplicationBootstrap, OnModuleDestroy, OnApplicationShutdown
{
  /** @internal */
  constructor(
    @Inject(BoxRegistry) private readonly boxes: BoxRegistry,
    @Inject(InboxHandlerExplorer) private readonly explorer: InboxHandlerExplorer,
    @Inject(OutboxExplorer) private readonly outboxExplorer: OutboxExplorer,
    @Inject(TransactionHostExplorer) private readonly hostExplorer: TransactionHostExplorer,
    @Inject(HookOrder) private readonly order: HookOrder,
  ) {
    // Handlers may use any module, so they have to finish before any module is destroyed.
    order.beforeDestroyHooks(() => this.onModuleDestroy());
  }

  /** Registers the decorated handlers, and throws for a decorator that would have no effect. */
  onModuleInit(): void {
    this.hostExplorer.explore();
    this.explorer.explore();
    this.outboxExplorer.verify();
  }

  /** Opens every box. Those that have `autoStart` are started once every other module's bootstrap hook has run. */
  async onApplicationBootstrap(): Promise<void> {
    const stopCalls = new Map(this.boxes.list().map((box) => [box, box.stopCalls]));
    // All boxes are opened before any starts, so that an app that fails to open one has delivered nothing.
    await this.closingOnFailure(async () => {
      for (const step of this.boxes.beforeOpening) await step();
      for (const box of this.boxes.list()) await box.open();
    });
    await this.order.afterBootstrapHooks(() =>
      this.closingOnFailure(async () => {
        // A box that another module's bootstrap hook has stopped stays stopped.
        for (const box of this.boxes.autoStarted) if (box.stopCalls === stopCalls.get(box)) await box.startPolling();
        this.boxes.markAppStarted();
      }),
    );
  }

  /** Drains every box. Event Forge also calls this before any other module's destroy hook runs. */
  async onModuleDestroy(): Promise<void> {
    await Promise.all(this.boxes.list().map((box) => box.stopPolling()));
  }

  /** Closes every box, with its publishers. */
  async onApplicationShutdown(): Promise<void> {
    await Promise.all(this.boxes.list().map((box) => box.close()));
    this.hostExplorer.disconnectFakes();
  }

  private async closingOnFailure(step: () => Promise<void>): Promise<void> {
    try {
      await step();
    } catch (error) {
      await this.onApplicationShutdown();
      throw error;
    }
  }
}
