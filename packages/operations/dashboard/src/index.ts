export { EventForgeDashboardModule } from './dashboard.module.js';
export type {
  DashboardAsyncOptions,
  DashboardMask,
  DashboardOptions,
  DashboardRouteOptions,
  DashboardSettings,
} from './module-options.js';
