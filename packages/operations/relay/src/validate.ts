import { loadConfig } from './config/load-config.js';
import type { Pipeline } from './config/pipelines.js';
import { connectPlan } from './connect.js';
import { Listeners } from './listeners.js';
import { makePlan } from './plan.js';
import { overrideDatabase, type Overrides } from './stores/settings.js';

export interface Summary {
  readonly pipelines: readonly { name: string; from: string; to: string; steps: string[] }[];
  readonly events: readonly string[];
}

function summaryOf(pipeline: Pipeline): Summary['pipelines'][number] {
  const { name, kind, box, destination, endpoint } = pipeline;
  const steps = (['filter', 'transform'] as const).filter((step) => pipeline[step] !== undefined);
  return kind === 'outbox'
    ? { name, from: `${box} (${destination})`, to: endpoint.name, steps }
    : { name, from: endpoint.name, to: box, steps };
}

/** Makes all that the relay would, and starts none of it. */
export async function validate(path: string, overrides: Overrides): Promise<Summary> {
  const { file, database } = await loadConfig(path, overrides.env);
  const plan = await makePlan(file, new Listeners());
  await plan.close();
  const { url } = overrideDatabase(database, overrides);
  try {
    // A file that only declares events needs no database. A store connects only once it is opened.
    if (url !== undefined || plan.stages.length > 0) await (await connectPlan(plan, database, overrides)).close();
  } catch (error) {
    throw file.redacted(error);
  }
  return {
    pipelines: plan.stages.map(({ pipeline }) => summaryOf(pipeline)),
    events: plan.catalogue.events.map(({ eventType }) => eventType),
  };
}
