import { loadConfig } from './config/load-config.js';
import type { Pipeline } from './config/pipelines.js';
import { Listeners } from './listeners.js';
import { createStoreFor, makePlan } from './plan.js';
import { overrideDatabase, type Overrides } from './stores/settings.js';

export interface ConfigSummary {
  readonly pipelines: readonly { name: string; from: string; to: string; steps: string[] }[];
  readonly events: readonly string[];
}

function summaryOf(pipeline: Pipeline): ConfigSummary['pipelines'][number] {
  const { name, kind, box, destination, endpoint } = pipeline;
  const steps = (['filter', 'transform'] as const).filter((step) => pipeline[step] !== undefined);
  return kind === 'outbox'
    ? { name, from: `${box} (${destination})`, to: endpoint.name, steps }
    : { name, from: endpoint.name, to: box, steps };
}

/**
 * Validates a config file by constructing everything that the relay would, without starting or connecting any of it.
 * With `only`, it constructs that pipeline and no other.
 */
export async function validate(path: string, overrides: Overrides, only?: string): Promise<ConfigSummary> {
  const { file, database } = await loadConfig(path, overrides.env);
  const plan = await makePlan(file, new Listeners(), { only });
  await plan.close();
  const { url } = overrideDatabase(database, overrides);
  try {
    // A file that only declares events needs no database. A store connects only once it is opened.
    if (url !== undefined || plan.pipelines.length > 0) await (await createStoreFor(plan, database, overrides)).close();
  } catch (error) {
    throw file.redacted(error);
  }
  return {
    pipelines: plan.pipelines.map(({ pipeline }) => summaryOf(pipeline)),
    events: plan.catalogue.events.map(({ eventType }) => eventType),
  };
}
