import { InvalidInputError, type BoxConfig, type Consumer, type Publisher } from '../../../core/src/index.js';
import { within } from '../../../core/src/internal.js';
import { readBoxes, type DeclaredBox } from './config/boxes.js';
import type { ConfigFile } from './config/config-file.js';
import { readDaemon, type DaemonSettings } from './config/daemon.js';
import { readCatalogue, type Catalogue } from './config/events.js';
import { readPipelines, type Pipeline } from './config/pipelines.js';
import type { Listeners, Route } from './listeners.js';
import { compileShape, type Shape } from './steps/steps.js';
import { shapedConsumer, shapedPublisher } from './steps/with-steps.js';
import { makeEnd } from './transports/create-endpoint.js';

/** A pipeline with its publisher or its consumer, which filters and transforms. */
export interface Stage {
  readonly pipeline: Pipeline;
  readonly publisher?: Publisher;
  readonly consumer?: Consumer;
}

/** All that a config file asks for, checked and made, but not connected. */
export interface Plan {
  readonly file: ConfigFile;
  readonly daemon: DaemonSettings;
  readonly catalogue: Catalogue;
  readonly boxes: readonly { readonly declared: DeclaredBox; readonly config: BoxConfig }[];
  readonly stages: readonly Stage[];
  /** Closes the publishers and their clients. It never rejects. */
  close(): Promise<void>;
}

const CLOSE_TIMEOUT_MS = 5000;
const ignore = (): void => undefined;

async function stageOf(pipeline: Pipeline, made: Publisher | Consumer, onFiltered: () => void): Promise<Stage> {
  const shape = await compileShape(pipeline);
  const counting: Shape | undefined =
    shape &&
    ((message): ReturnType<Shape> => {
      const result = shape(message);
      if (result === 'filtered') onFiltered();
      return result;
    });
  if ('publish' in made) return { pipeline, publisher: counting ? shapedPublisher(made, counting) : made };
  return { pipeline, consumer: counting ? shapedConsumer(made, counting) : made };
}

export async function makePlan(
  file: ConfigFile,
  listeners: Listeners,
  filtered: (pipeline: string) => void = ignore,
): Promise<Plan> {
  const daemon = readDaemon(file);
  const pipelines = readPipelines(file);
  const declaredBoxes = readBoxes(file, pipelines);
  const boxes = declaredBoxes.map((declared) => ({ declared, config: declared.config() }));
  const catalogue = readCatalogue(file, declaredBoxes);

  const closers: (() => unknown)[] = [];
  const onClose = (closer: () => unknown): void => void closers.unshift(closer);
  const close = async (): Promise<void> => {
    for (const closer of closers.splice(0))
      await within(CLOSE_TIMEOUT_MS, Promise.resolve().then(closer), ignore).catch(ignore);
  };
  const taken = new Set<string>();
  const stages: Stage[] = [];
  try {
    for (const pipeline of pipelines) {
      const route = (host: string, port: number, path: string): Route => {
        if (taken.has(`${port}${path}`))
          throw new InvalidInputError(pipeline.endpoint.path, `serves ${path}, as another pipeline does on that port.`);
        taken.add(`${port}${path}`);
        return listeners.route(host, port, path);
      };
      const made = await makeEnd(pipeline, file.variables, { onClose, route });
      if ('publish' in made) onClose(() => made.close?.());
      stages.push(await stageOf(pipeline, made, () => filtered(pipeline.name)));
    }
  } catch (error) {
    await close();
    throw file.located(error);
  }
  return { file, daemon, catalogue, boxes, stages, close };
}
