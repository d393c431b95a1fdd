import { stringify } from 'yaml';
import { destinationsOf, isJsonContentType, JSON_CONTENT_TYPE, type Routing } from '../../../../core/src/internal.js';
import { readBoxes } from '../config/boxes.js';
import { ConfigFile } from '../config/config-file.js';
import { readCatalogue, type DeclaredEvent } from '../config/events.js';
import { readPipelines, type Pipeline } from '../config/pipelines.js';
import { addressOf, serverOf } from './channel.js';

/** A destination of an outbox, or a source of an inbox. */
interface Way {
  readonly name: string;
  readonly description: string;
  readonly action: 'send' | 'receive';
  readonly events: readonly DeclaredEvent[];
  readonly pipeline?: Pipeline;
}

const ref = (...steps: string[]): { $ref: string } => ({ $ref: ['#', ...steps].join('/') });

/** Gives each thing a key of its own that needs no escaping in a `$ref`. */
function keysOf<Thing>(things: readonly Thing[], nameOf: (thing: Thing) => string): (thing: Thing) => string {
  const keys = new Map<Thing, string>();
  const taken = new Set<string>(['__proto__']);
  for (const thing of things) {
    const base = nameOf(thing).replace(/[^\w-]/g, '_');
    let key = base;
    for (let number = 2; taken.has(key); number++) key = `${base}_${number}`;
    taken.add(key);
    keys.set(thing, key);
  }
  return (thing) => keys.get(thing) ?? '';
}

function outboxWays(box: string, routing: Routing, pipelines: readonly Pipeline[], events: DeclaredEvent[]): Way[] {
  return routing.destinations.map((destination) => {
    const pipeline = pipelines.find((one) => one.destination === destination);
    const rules = [...routing.routes, ...routing.subscriptions].filter((rule) => rule.destination === destination);
    const routed = rules.length > 0 ? ` Routed here: ${rules.map(({ pattern }) => `\`${pattern}\``).join(', ')}.` : '';
    return {
      name: pipeline?.name ?? destination,
      description: `The destination ${destination} of ${box}.${routed}`,
      action: 'send',
      events: events.filter(({ eventType }) => destinationsOf(routing, eventType).includes(destination)),
      pipeline,
    };
  });
}

/** The message as it is on one way, where that is not as it was declared. */
function variantOf({ pipeline, action }: Way, event: DeclaredEvent, schema: object | undefined): object | undefined {
  const { eventType: name, description, contentType } = event;
  const envelope = action === 'send' ? pipeline?.endpoint.transport.envelope : undefined;
  const outer = envelope === 'data' ? 'application/cloudevents+json' : JSON_CONTENT_TYPE;
  if (pipeline?.transform !== undefined) {
    const note = `The pipeline ${pipeline.name} transforms the payload, so the declared schema holds only in the box.`;
    return {
      name,
      description: [description, note].filter(Boolean).join('\n\n'),
      ...(action === 'send' && { contentType: outer }),
    };
  }
  if (envelope === undefined) return undefined;
  const properties = schema && isJsonContentType(contentType) ? { [envelope]: schema } : undefined;
  return { name, description, contentType: outer, payload: { type: 'object', properties } };
}

/** It needs no driver, and reads no variable but those in the names of boxes and destinations. */
export function asyncApiDocument(file: ConfigFile): object {
  const boxes = readBoxes(file, readPipelines(file));
  const { info, events } = readCatalogue(file, boxes);
  const ways = boxes.flatMap(({ box, kind, routing, pipelines }): Way[] => {
    const own = events.filter((event) => event.boxes.includes(box));
    if (kind === 'outbox') return outboxWays(box, routing, pipelines, own);
    return pipelines.map((pipeline) => ({
      name: pipeline.name,
      description: `A source of ${box}.`,
      action: 'receive',
      events: own,
      pipeline,
    }));
  });
  const wayKey = keysOf(ways, ({ name }) => name);
  const eventKey = keysOf(events, ({ eventType }) => eventType);
  const byWay = (make: (way: Way) => unknown): object =>
    Object.fromEntries(ways.map((way) => [wayKey(way), make(way)]));
  const byEvent = (some: readonly DeclaredEvent[], make: (event: DeclaredEvent) => unknown): object =>
    Object.fromEntries(some.map((event) => [eventKey(event), make(event)]));
  const schemaRef = (event: DeclaredEvent): { $ref: string } => ref('components', 'schemas', eventKey(event));

  const document = {
    asyncapi: '3.0.0',
    info,
    defaultContentType: JSON_CONTENT_TYPE,
    servers: byWay(({ pipeline }) => pipeline && serverOf(pipeline.endpoint)),
    channels: byWay((way) => ({
      ...(way.pipeline
        ? { ...addressOf(way.pipeline.endpoint), servers: [ref('servers', wayKey(way))] }
        : { address: null }),
      description: way.description,
      messages: byEvent(
        way.events,
        (event) =>
          variantOf(way, event, event.schema && schemaRef(event)) ?? ref('components', 'messages', eventKey(event)),
      ),
    })),
    operations: byWay((way) => ({
      action: way.action,
      channel: ref('channels', wayKey(way)),
      description:
        way.pipeline?.filter === undefined ? undefined : 'A filter lets only some of these messages through.',
      messages:
        way.events.length === 0
          ? undefined
          : way.events.map((event) => ref('channels', wayKey(way), 'messages', eventKey(event))),
    })),
    components: {
      messages: byEvent(events, (event) => {
        const { eventType: name, description, contentType, schema } = event;
        return { name, description, contentType, payload: schema && schemaRef(event) };
      }),
      schemas: byEvent(events, (event) => event.schema?.(schemaRef(event).$ref)),
    },
  };
  // Drops what is undefined, and shares no object, for which YAML would make an anchor.
  return JSON.parse(JSON.stringify(document)) as object;
}

export async function loadAsyncApiDocument(path: string, env: NodeJS.ProcessEnv): Promise<object> {
  return asyncApiDocument(await ConfigFile.load(path, env));
}

/** Every string that the terminal might escape is in double quotes, where its escapes are YAML's own. */
export function toYaml(document: object): string[] {
  const isOdd = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_C}]/u.test(JSON.stringify(document).replaceAll('\\t', '\t'));
  const quoting = isOdd ? ({ defaultStringType: 'QUOTE_DOUBLE', defaultKeyType: 'QUOTE_DOUBLE' } as const) : {};
  return stringify(document, { lineWidth: 0, compat: 'yaml-1.1', ...quoting })
    .replace(/\n$/, '')
    .split('\n');
}
