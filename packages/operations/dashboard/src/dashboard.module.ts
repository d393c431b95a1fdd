import { Module, type DynamicModule, type Provider } from '@nestjs/common';
import { readOptions } from '../../../core/src/internal.js';
import { BoxRegistry } from '../../../nest/module/src/index.js';
import { dashboardController } from './dashboard.controller.js';
import { DashboardService } from './dashboard.service.js';
import { readRoute, readSettings, type DashboardAsyncOptions, type DashboardOptions } from './module-options.js';
import { Stores } from './stores.js';

/** Serves a web page on which an operator can see what is stuck and why, replay or resolve dead letters, and pause. */
@Module({})
export class EventForgeDashboardModule {
  /**
   * Mounts the dashboard. It needs a `guard`, or `allowUnauthenticated`.
   *
   * @example EventForgeDashboardModule.forRoot({ guard: OperatorGuard })
   */
  static forRoot(options: DashboardOptions): DynamicModule {
    const { path, guard, allowUnauthenticated, decorators, imports, ...settings } = { ...options };
    return this.forRootAsync({ path, guard, allowUnauthenticated, decorators, imports, useFactory: () => settings });
  }

  /**
   * Mounts the dashboard with settings from a factory. The route's options, such as `guard`, go beside `useFactory`.
   *
   * @example EventForgeDashboardModule.forRootAsync({ guard, inject: [Env], useFactory: ({ mask }) => ({ mask }) })
   */
  static forRootAsync(options: DashboardAsyncOptions): DynamicModule {
    const route = readOptions(readRoute, options, 'dashboard');
    const service: Provider = {
      provide: DashboardService,
      async useFactory(registry: BoxRegistry | undefined, ...dependencies: unknown[]): Promise<DashboardService> {
        const settings = readOptions(readSettings, await route.useFactory(...dependencies), 'dashboard');
        return new DashboardService(new Stores(settings, registry), settings);
      },
      inject: [{ token: BoxRegistry, optional: true }, ...(options.inject ?? [])],
    };
    return {
      module: EventForgeDashboardModule,
      imports: options.imports ?? [],
      controllers: [dashboardController(route)],
      providers: [service],
    };
  }
}
