import { InvalidInputError, type BoxKind } from '../../../../core/src/index.js';
import {
  DEFAULT_NAME,
  dictionary,
  isRecord,
  object,
  oneOf,
  optional,
  readDestinationName,
  readName,
  refuse,
} from '../../../../core/src/internal.js';
import { readBoxName } from '../../../admin/src/internal.js';
import type { EndpointFactory, Transport } from '../transports/transport.js';
import { TRANSPORTS } from '../transports/transports.js';
import { unchecked, type ConfigFile } from './config-file.js';

/** The transport's side of a pipeline: its `to` if it starts at an outbox, and its `from` if it ends at an inbox. */
export interface Endpoint {
  readonly path: string;
  readonly name: string;
  readonly transport: Transport;
  readonly factory: EndpointFactory;
  /** The transport's options as written in the file, before variables are substituted. */
  readonly options: Readonly<Record<string, unknown>>;
}

/** A pipeline carries messages from one destination of an outbox to a transport, or from a transport to an inbox. */
export interface Pipeline {
  readonly name: string;
  readonly path: string;
  readonly kind: BoxKind;
  /** Such as `outbox:default`. */
  readonly box: string;
  readonly destination: string;
  readonly endpoint: Endpoint;
  readonly filter: unknown;
  readonly transform: unknown;
}

export const kindOf = (box: string): BoxKind => (box.startsWith('inbox') ? 'inbox' : 'outbox');
export const nameOf = (box: string): string => box.slice(box.indexOf(':') + 1);

const readFields = object({
  from: unchecked,
  destination: unchecked,
  to: unchecked,
  filter: unchecked,
  transform: unchecked,
});

const PIPELINE_FORMS =
  'must go from an outbox to a transport, as in "from: outbox" and "to: { transport: rabbitmq }", or from a ' +
  'transport to an inbox.';

function readEndpoint(given: Record<string, unknown>, path: string, kind: BoxKind): Endpoint {
  const { transport: wanted, ...options } = given;
  const candidates = Object.entries(TRANSPORTS).flatMap(([name, transport]) => {
    const factory = kind === 'outbox' ? transport.publisher : transport.consumer;
    return factory ? [{ path, name, transport, factory, options }] : [];
  });
  const name = oneOf(...candidates.map((endpoint) => endpoint.name))(wanted, `${path}.transport`);
  return candidates.find((endpoint) => endpoint.name === name) as Endpoint;
}

function readPipeline(file: ConfigFile, value: unknown, path: string): Omit<Pipeline, 'name'> {
  const { from, to, destination, filter, transform } = readFields(value, path);
  const kind = isRecord(from) ? 'inbox' : 'outbox';
  const [boxSide, transportSide] = kind === 'outbox' ? (['from', 'to'] as const) : (['to', 'from'] as const);
  const { [boxSide]: boxValue, [transportSide]: transportValue } = { from, to };
  if (typeof boxValue !== 'string' || !isRecord(transportValue)) throw new InvalidInputError(path, PIPELINE_FORMS);
  const box = file.withVariables(readBoxName)(boxValue, `${path}.${boxSide}`);
  if (kindOf(box) !== kind) throw new InvalidInputError(path, PIPELINE_FORMS);
  if (kind === 'inbox' && destination !== undefined) {
    refuse(`${path}.destination`, destination, 'left out, since only an outbox has destinations');
  }
  return {
    path,
    kind,
    box,
    destination: file.withVariables(optional(readDestinationName, DEFAULT_NAME))(destination, `${path}.destination`),
    endpoint: readEndpoint(transportValue, `${path}.${transportSide}`, kind),
    filter,
    transform,
  };
}

/**
 * Reads where each pipeline starts and ends. It leaves the transports' options unread, so it needs no secret or driver.
 */
export function readPipelines(file: ConfigFile): Pipeline[] {
  const readAll = dictionary(readName, (value, path) => readPipeline(file, value, path));
  return file.read('pipelines', (value, path) => {
    const pipelines = [...(optional(readAll)(value, path) ?? [])].map(([name, rest]) => ({ name, ...rest }));
    for (const pipeline of pipelines.filter(({ kind }) => kind === 'outbox')) {
      const first = pipelineFor(pipelines, pipeline.box, pipeline.destination);
      if (!first || first === pipeline) continue;
      throw new InvalidInputError(
        pipeline.path,
        `takes the same destination as ${first.name}, so each would get only some of its messages. To send them ` +
          'to both, have the app route them to two destinations.',
      );
    }
    return pipelines;
  });
}

export const pipelineFor = (pipelines: readonly Pipeline[], box: string, destination: string): Pipeline | undefined =>
  pipelines.find((pipeline) => pipeline.box === box && pipeline.destination === destination);
