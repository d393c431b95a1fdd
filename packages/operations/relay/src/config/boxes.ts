import {
  ConfigurationError,
  InvalidInputError,
  type BoxConfig,
  type DeliveryPolicy,
  type BoxKind,
} from '../../../../core/src/index.js';
import {
  childPath,
  configFields,
  destinationsReader,
  dictionary,
  ELSEWHERE,
  errorLine,
  object,
  oneOf,
  optional,
  readRoutes,
  routingOf,
  section,
  type Reader,
  type Routing,
} from '../../../../core/src/internal.js';
import { readBoxName } from '../../../admin/src/internal.js';
import { unchecked, type ConfigFile } from './config-file.js';
import { kindOf, type Pipeline } from './pipelines.js';

/** An outbox or inbox that the config file names. */
export interface DeclaredBox {
  /** Such as `outbox:default`. */
  readonly box: string;
  readonly kind: BoxKind;
  readonly pipelines: readonly Pipeline[];
  /** How the app routes messages to destinations, as far as the file declares it. */
  readonly routing: Routing;
  /** The settings that the file gives to single destinations, by their names. */
  readonly policies: ReadonlyMap<string, DeliveryPolicy>;
  /** Reads and validates the box's `config`. The result has only what the file sets, with no defaults. */
  config(): BoxConfig;
}

const readOutbox = section({
  config: unchecked,
  destinations: optional(destinationsReader(oneOf(ELSEWHERE))),
  routes: optional(readRoutes),
});

const readInbox = section({ config: unchecked });

/**
 * Reads a box's `config`, and refuses settings that would have no effect. The relay only delivers from an outbox and
 * only writes to an inbox.
 */
function configReader(kind: BoxKind): Reader<BoxConfig> {
  const { limits, lockKeys, ...others } = configFields(kind);
  const retention: Record<string, Reader<unknown>> = kind === 'inbox'
    ? { duplicatesSeconds: unchecked }
    : { historySeconds: unchecked, deadLettersSeconds: unchecked, sweepIntervalMs: unchecked };
  const delivering = Object.entries(others).filter(([name]) => name !== 'writeOnly' && name !== 'backoffSeconds');
  const read = object({
    ...(kind === 'inbox' ? { limits, lockKeys } : Object.fromEntries(delivering)),
    retention: (value, path) => others.retention(section(retention)(value, path), path),
  });
  return (value, path) => {
    const given = value ?? {};
    read(given, path);
    return given;
  };
}

function readBox(file: ConfigFile, box: string, pipelines: Pipeline[], value: unknown, path: string): DeclaredBox {
  const kind = kindOf(box);
  const given: Partial<ReturnType<typeof readOutbox>> = (kind === 'outbox' ? readOutbox : readInbox)(value, path);
  const served = pipelines.map(({ destination }) => [destination, { publisher: ELSEWHERE }] as const);
  const config = (): BoxConfig =>
    file.check(() => file.withVariables(configReader(kind))(given.config, `${path}.config`));
  try {
    const routing = routingOf(new Map([...served, ...(given.destinations ?? [])]), given.routes);
    return { box, kind, pipelines, routing, policies: given.destinations ?? new Map(), config };
  } catch (error) {
    throw new ConfigurationError(
      errorLine(error).replace('Event Forge: ', `${path}.`).replace('a publisher, or with ', 'a pipeline, or as '),
    );
  }
}

/** Reads every box that is named in the `boxes` section or by a pipeline. */
export function readBoxes(file: ConfigFile, pipelines: readonly Pipeline[]): DeclaredBox[] {
  return file.read('boxes', (value, path) => {
    const boxes = new Map<string, DeclaredBox>();
    const add = (box: string, given: unknown, at: string): void => {
      if (boxes.has(box)) throw new InvalidInputError(at, `is ${box} a second time. Join the two.`);
      boxes.set(
        box,
        readBox(
          file,
          box,
          pipelines.filter((pipeline) => pipeline.box === box),
          given,
          at,
        ),
      );
    };
    for (const [name, given] of optional(dictionary(String, unchecked))(value, path) ?? []) {
      const at = childPath(path, name);
      const box = readBoxName(name, `${at}: the name`);
      // Settings under a misspelt name would otherwise be silently ignored.
      if (pipelines.length > 0 && !pipelines.some((pipeline) => pipeline.box === box)) {
        throw new InvalidInputError(at, 'is a box that no pipeline uses. Mend its name, or remove it.');
      }
      add(box, given, at);
    }
    for (const { box } of pipelines) if (!boxes.has(box)) add(box, undefined, path);
    return [...boxes.values()];
  });
}
