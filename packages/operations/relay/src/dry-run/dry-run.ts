import { decodePayload, destinationsOf, errorLine } from '../../../../core/src/internal.js';
import { readBoxes, type DeclaredBox } from '../config/boxes.js';
import { ConfigFile } from '../config/config-file.js';
import { pipelineFor, readPipelines, type Pipeline } from '../config/pipelines.js';
import { compileShape, type Shape } from '../steps/steps.js';
import type { Sample } from './samples.js';

export { loadSamples, sampleOfStored } from './samples.js';

/** What would become of a message on one of its ways. */
export interface Outcome {
  readonly box: string;
  readonly id: string;
  readonly eventType: string;
  readonly destination?: string;
  readonly pipeline?: string;
  readonly outcome: 'unchanged' | 'transformed' | 'filtered' | 'failed' | 'noPipeline' | 'noRoute';
  /** The transform's result. */
  readonly payload?: unknown;
  readonly error?: string;
}

/** The routes, filters and transforms of a config file, with no transport behind them. */
export class DryRun {
  private constructor(
    readonly boxes: readonly DeclaredBox[],
    private readonly shapes: ReadonlyMap<Pipeline, Shape | undefined>,
  ) {}

  static async load(path: string, env: NodeJS.ProcessEnv): Promise<DryRun> {
    const file = await ConfigFile.load(path, env);
    const pipelines = readPipelines(file);
    const shapes = new Map<Pipeline, Shape | undefined>();
    try {
      for (const pipeline of pipelines) shapes.set(pipeline, await compileShape(pipeline));
    } catch (error) {
      throw file.located(error);
    }
    return new DryRun(readBoxes(file, pipelines), shapes);
  }

  /** One outcome for each destination of an outbox, or for each pipeline into an inbox. */
  try({ box, kind, routing, pipelines }: DeclaredBox, message: Sample): Outcome[] {
    const subject = { box, id: message.id, eventType: message.eventType };
    if (kind === 'inbox') return pipelines.map((pipeline) => ({ ...subject, ...this.through(pipeline, message) }));
    const destinations = [message.destination ?? destinationsOf(routing, message.eventType)].flat();
    if (destinations.length === 0) return [{ ...subject, outcome: 'noRoute' }];
    return destinations.map((destination) => {
      const pipeline = pipelineFor(pipelines, box, destination);
      return { ...subject, destination, ...(pipeline ? this.through(pipeline, message) : { outcome: 'noPipeline' }) };
    });
  }

  private through(pipeline: Pipeline, message: Sample): Pick<Outcome, 'pipeline' | 'outcome' | 'payload' | 'error'> {
    const { name } = pipeline;
    try {
      const result = this.shapes.get(pipeline)?.(message) ?? 'unchanged';
      if (typeof result === 'string') return { pipeline: name, outcome: result };
      return { pipeline: name, outcome: 'transformed', payload: decodePayload(result) };
    } catch (error) {
      return { pipeline: name, outcome: 'failed', error: errorLine(error) };
    }
  }
}
