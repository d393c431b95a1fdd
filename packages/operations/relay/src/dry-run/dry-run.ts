import { decodePayload, destinationsOf, errorLine } from '../../../../core/src/internal.js';
import { readBoxes, type DeclaredBox } from '../config/boxes.js';
import { ConfigFile } from '../config/config-file.js';
import { pipelineFor, readPipelines, type Pipeline } from '../config/pipelines.js';
import { compileSteps, type Steps } from '../steps/steps.js';
import type { Sample } from './samples.js';

export { loadSamples, sampleOfStored } from './samples.js';

/** What would happen to a message at one destination of an outbox, or in one pipeline into an inbox. */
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

/** Applies a config file's routes, filters and transforms to messages, without sending or storing anything. */
export class DryRun {
  private constructor(
    readonly boxes: readonly DeclaredBox[],
    private readonly steps: ReadonlyMap<Pipeline, Steps | undefined>,
  ) {}

  static async load(path: string, env: NodeJS.ProcessEnv): Promise<DryRun> {
    const file = await ConfigFile.load(path, env);
    const pipelines = readPipelines(file);
    const steps = new Map<Pipeline, Steps | undefined>();
    try {
      for (const pipeline of pipelines) steps.set(pipeline, await compileSteps(pipeline));
    } catch (error) {
      throw file.withLineNumber(error);
    }
    return new DryRun(readBoxes(file, pipelines), steps);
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
      const result = this.steps.get(pipeline)?.(message) ?? 'unchanged';
      if (typeof result === 'string') return { pipeline: name, outcome: result };
      return { pipeline: name, outcome: 'transformed', payload: decodePayload(result) };
    } catch (error) {
      return { pipeline: name, outcome: 'failed', error: errorLine(error) };
    }
  }
}
