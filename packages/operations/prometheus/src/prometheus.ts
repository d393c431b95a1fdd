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
  type Probe,
  type WatchedBox,
} from '../../../core/src/internal.js';
import { ActivityMetrics } from './activity-metrics.js';
import { StateMetrics, STORE_UP } from './state-metrics.js';

/** The options of `prometheus()`. The first call for a registry decides them. */
export interface PrometheusOptions {
  // A registry of either content type, written so that prom-client 14, whose class is not generic, has the type too.
  /** prom-client's global registry by default. */
  readonly registry?: InstanceType<typeof Registry>;
  /** This many event types get a label of their own; later ones share `(other)`. Default 100. */
  readonly maxEventTypes?: Numeric;
  /** Counting a backlog may stop here, which bounds the cost of a scrape. Default 10000. */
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
 * Keeps Prometheus metrics of each box that has the result as its `telemetry` option. Serving the registry is up to
 * the app. Any number of boxes and calls may share one.
 *
 * @example InboxOutboxModule.forRoot({ outbox, publisher, telemetry: prometheus({ registry }) })
 */
export function prometheus(options?: PrometheusOptions): Telemetry {
  const { registry = register, ...limits } = readOptions(readPrometheusOptions, options, 'prometheus');
  const create = (): Telemetry => {
    const activity = new ActivityMetrics(registry, limits.maxEventTypes);
    const state = new StateMetrics(registry, limits);
    return telemetryOf({
      attach(box: WatchedBox): Probe {
        state.watch(box);
        return activity.watch(box);
      },
    });
  };
  const created = registry.getSingleMetric(STORE_UP) ? undefined : create();
  // Kept on one of the metrics rather than on the registry, so that it goes when the registry is cleared.
  return sharedBy(registry.getSingleMetric(STORE_UP) ?? registry, 'prometheus', () => created ?? create());
}
