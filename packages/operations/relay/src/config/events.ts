import {
  dictionary,
  JSON_CONTENT_TYPE,
  MAX_NAME_BYTES,
  oneOrMore,
  optional,
  refuse,
  section,
  text,
  type Reader,
} from '../../../../core/src/internal.js';
import { readBoxName } from '../../../admin/src/internal.js';
import type { DeclaredBox } from './boxes.js';
import type { ConfigFile } from './config-file.js';
import { readJsonSchema, type JsonSchema } from './json-schema.js';

export interface DeclaredEvent {
  readonly eventType: string;
  /** The outboxes that it is written to, and the inboxes that receive it. */
  readonly boxes: readonly string[];
  readonly description: string | undefined;
  readonly contentType: string;
  readonly schema: JsonSchema | undefined;
}

/** The events that the file declares, from which `event-forge asyncapi` makes its document. */
export interface Catalogue {
  readonly info: { readonly title: string; readonly version: string; readonly description: string | undefined };
  readonly events: readonly DeclaredEvent[];
}

const prose = text(Infinity);

// A version has to be quoted, because YAML reads a bare 1.10 as the number 1.1.
const readVersion: Reader<string> = (value, path) =>
  typeof value === 'number' ? refuse(path, value, 'in quotes') : prose(value, path);

const readInfo = section({
  title: optional(prose, 'Events'),
  version: optional(readVersion, '1.0.0'),
  description: optional(prose),
});

/** Reads `info` and `events`. Both are meant to be published, so environment variables are not substituted in them. */
export function readCatalogue(file: ConfigFile, boxes: readonly DeclaredBox[]): Catalogue {
  const known = boxes.map(({ box }) => box);
  const defaultBoxes = known.length === 1 ? known : ['outbox:default'];
  const readKnown: Reader<string> = (value, path) => {
    const box = readBoxName(value, path);
    return known.length === 0 || known.includes(box) ? box : refuse(path, value, `one of ${known.join(', ')}`);
  };
  const readEvent = section({
    box: (value, path) =>
      value === undefined && (known.length < 2 || known.includes('outbox:default'))
        ? defaultBoxes
        : oneOrMore(readKnown)(value, path),
    description: optional(prose),
    contentType: optional(text(255), JSON_CONTENT_TYPE),
    schema: optional(readJsonSchema),
  });
  const readEvents = optional(dictionary(text(MAX_NAME_BYTES), (value, path) => readEvent(value ?? undefined, path)));
  const events = [...(file.read('events', readEvents) ?? [])];
  return {
    info: file.read('info', readInfo),
    events: events.map(([eventType, { box, ...rest }]) => ({ eventType, boxes: box, ...rest })),
  };
}
