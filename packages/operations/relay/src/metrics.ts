import { ConfigurationError, type Telemetry } from '../../../core/src/index.js';
import type { Answer } from './listeners.js';
import { loadDriver } from './load-driver.js';

/** One for the process, so that counters outlive a reload. */
export interface Metrics {
  readonly telemetry?: Telemetry;
  /** What to install, where there are none. */
  readonly missing?: string;
  readonly filtered: (pipeline: string) => void;
  readonly reloaded: (succeeded: boolean) => void;
  readonly scrape: () => Promise<Answer>;
}

const ignore = (): void => undefined;

async function create(): Promise<Metrics> {
  const { Counter, Gauge, Registry } = await loadDriver('prom-client', () => import('prom-client'));
  const { prometheus } = await import('../../prometheus/src/index.js');
  const registry = new Registry();
  const filtered = new Counter({
    name: 'event_forge_relay_filtered_total',
    help: "Times that a pipeline's filter dropped a message.",
    labelNames: ['pipeline'],
    registers: [registry],
  });
  const reloadFailed = new Gauge({
    name: 'event_forge_relay_reload_failed',
    help: '1 if the latest reload failed, so that the config file is not the one running.',
    registers: [registry],
  });
  return {
    telemetry: prometheus({ registry }),
    filtered: (pipeline) => filtered.inc({ pipeline }),
    reloaded: (succeeded) => reloadFailed.set(Number(!succeeded)),
    scrape: async () => ({
      status: 200,
      body: await registry.metrics(),
      headers: { 'content-type': registry.contentType },
    }),
  };
}

/** The relay runs without prom-client too. */
export function loadMetrics(): Promise<Metrics> {
  return create().catch((error: unknown) => {
    if (!(error instanceof ConfigurationError)) throw error;
    const { message } = error;
    const scrape = (): Promise<Answer> => Promise.resolve({ status: 501, body: { message } });
    return { missing: message, filtered: ignore, reloaded: ignore, scrape };
  });
}
