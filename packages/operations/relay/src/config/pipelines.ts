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
import type { End, Transport } from '../transports/transport.js';
import { TRANSPORTS } from '../transports/transports.js';
import { unread, type ConfigFile } from './config-file.js';

/** The transport's side of a pipeline. */
export interface Endpoint {
  readonly path: string;
  readonly name: string;
  readonly transport: Transport;
  readonly end: End;
  /** As they were written: no variable has been put in. */
  readonly options: Readonly<Record<string, unknown>>;
}

/** From one destination of an outbox to a transport, or from a transport to an inbox. */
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

const readFields = object({ from: unread, destination: unread, to: unread, filter: unread, transform: unread });

const FORMS =
  'must go from an outbox to a transport, as in "from: outbox" and "to: { transport: rabbitmq }", or from a ' +
  'transport to an inbox.';

function readEndpoint(given: Record<string, unknown>, path: string, kind: BoxKind): Endpoint {
  const { transport: wanted, ...options } = given;
  const fitting = Object.entries(TRANSPORTS).flatMap(([name, transport]) => {
    const end = kind === 'outbox' ? transport.publisher : transport.consumer;
    return end ? [{ path, name, transport, end, options }] : [];
  });
  const name = oneOf(...fitting.map((endpoint) => endpoint.name))(wanted, `${path}.transport`);
  return fitting.find((endpoint) => endpoint.name === name) as Endpoint;
}

function readPipeline(file: ConfigFile, value: unknown, path: string): Omit<Pipeline, 'name'> {
  const { from, to, destination, filter, transform } = readFields(value, path);
  const kind = isRecord(from) ? 'inbox' : 'outbox';
  const [boxSide, farSide] = kind === 'outbox' ? (['from', 'to'] as const) : (['to', 'from'] as const);
  const { [boxSide]: near, [farSide]: far } = { from, to };
  if (typeof near !== 'string' || !isRecord(far)) throw new InvalidInputError(path, FORMS);
  const box = file.filled(readBoxName)(near, `${path}.${boxSide}`);
  if (kindOf(box) !== kind) throw new InvalidInputError(path, FORMS);
  if (kind === 'inbox' && destination !== undefined) {
    refuse(`${path}.destination`, destination, 'left out, since only an outbox has destinations');
  }
  return {
    path,
    kind,
    box,
    destination: file.filled(optional(readDestinationName, DEFAULT_NAME))(destination, `${path}.destination`),
    endpoint: readEndpoint(far, `${path}.${farSide}`, kind),
    filter,
    transform,
  };
}

/** Reads where each pipeline goes. It needs no secret and no driver. */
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
