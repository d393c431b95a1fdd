import { ConfigurationError, InvalidInputError, type BoxConfig, type BoxKind } from '../../../../core/src/index.js';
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
import { unread, type ConfigFile } from './config-file.js';
import { kindOf, type Pipeline } from './pipelines.js';

export interface DeclaredBox {
  /** Such as `outbox:default`. */
  readonly box: string;
  readonly kind: BoxKind;
  readonly pipelines: readonly Pipeline[];
  /** How the app routes what it writes, as far as the file tells. */
  readonly routing: Routing;
  /** Reads its `config`, which has only what the file sets. */
  config(): BoxConfig;
}

const readOutbox = section({
  config: unread,
  destinations: optional(destinationsReader(oneOf(ELSEWHERE))),
  routes: optional(readRoutes),
});

const readInbox = section({ config: unread });

/** A setting that the relay would not heed is refused. It only delivers from an outbox, and only writes to an inbox. */
function configReader(kind: BoxKind): Reader<BoxConfig> {
  const { limits, lockKeys, ...others } = configFields(kind);
  const retention: Record<string, Reader<unknown>> = kind === 'inbox'
    ? { duplicatesSeconds: unread }
    : { historySeconds: unread, deadLettersSeconds: unread, sweepIntervalMs: unread };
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
  const config = (): BoxConfig => file.check(() => file.filled(configReader(kind))(given.config, `${path}.config`));
  try {
    const routing = routingOf(new Map([...served, ...(given.destinations ?? [])]), given.routes);
    return { box, kind, pipelines, routing, config };
  } catch (error) {
    throw new ConfigurationError(
      errorLine(error).replace('Event Forge: ', `${path}.`).replace('a publisher, or with ', 'a pipeline, or as '),
    );
  }
}

/** Each box that `boxes` or a pipeline names. */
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
    for (const [name, given] of optional(dictionary(String, unread))(value, path) ?? []) {
      const at = childPath(path, name);
      const box = readBoxName(name, `${at}: the name`);
      // Settings under a misspelt name would be ignored without a word.
      if (pipelines.length > 0 && !pipelines.some((pipeline) => pipeline.box === box)) {
        throw new InvalidInputError(at, 'is a box that no pipeline uses. Mend its name, or remove it.');
      }
      add(box, given, at);
    }
    for (const { box } of pipelines) if (!boxes.has(box)) add(box, undefined, path);
    return [...boxes.values()];
  });
}
