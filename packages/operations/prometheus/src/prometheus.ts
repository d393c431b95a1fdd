import { register, type Registry } from 'prom-client';
import type { Numeric, Telemetry } from '../../../core/src/index.js';
import {
  implementing,
  integer,
  optional,
  readInterval,
  readOptions,
  section,
  sharedBy,
  telemetryOf,
  type BoxObserver,
  type WatchedBox,
} from '../../../core/src/internal.js';
import { ActivityMetrics } from './activity-metrics.js';
import { StateMetrics, STORE_UP } from './state-metrics.js';

/** The options of `prometheus()`. If several calls share a registry, the first call's options apply. */
export interface PrometheusOptions {
  // This type accepts a registry of either content type, and also compiles with prom-client 14, where the class is not
  // generic.
  /** The registry that gets the metrics. The default is prom-client's global registry. */
  readonly registry?: InstanceType<typeof Registry>;
  /** How many event types get their own label value. Any further ones share `(other)`. Default 100. */
  readonly maxEventTypes?: Numeric;
  /** The store may stop counting a backlog at this number, which limits the cost of a scrape. Default 10000. */
  readonly cap?: Numeric;
  /** How long a scrape waits for the store before it answers without the backlog. Default 2000. */
  readonly timeoutMs?: Numeric;
}

const readPrometheusOptions = section({
  registry: optional(implementing<Registry>('a Registry of prom-client', 'registerMetric', 'getSingleMetric')),
  maxEventTypes: optional(integer(0, 100_000), 100),
  cap: optional(integer(1, 1_000_000_000), 10_000),
  timeoutMs: optional(readInterval, 2000),
});

/**
 * Creates Prometheus metrics to pass as a box's `telemetry` option. Your app has to serve the registry. Any number of
 * boxes and calls may share one registry.
 *
 * @example InboxOutboxModule.forRoot({ outbox, publisher, telemetry: prometheus({ registry }) })
 */
export function prometheus(options?: PrometheusOptions): Telemetry {
  const { registry = register, ...limits } = readOptions(readPrometheusOptions, options, 'prometheus');
  const create = (): Telemetry => {
    const activity = new ActivityMetrics(registry, limits.maxEventTypes);
    const state = new StateMetrics(registry, limits);
    return telemetryOf({
      attach(box: WatchedBox): BoxObserver {
        state.watch(box);
        return activity.watch(box);
      },
    });
  };
  const created = registry.getSingleMetric(STORE_UP) ? undefined : create();
  // The shared instance is attached to one of the metrics, not to the registry, so clearing the registry discards it.
  return sharedBy(registry.getSingleMetric(STORE_UP) ?? registry, 'prometheus', () => created ?? create());
}
