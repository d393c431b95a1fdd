import { stringify } from 'yaml';
import { destinationsOf, isJsonContentType, JSON_CONTENT_TYPE, type Routing } from '../../../../core/src/internal.js';
import { readBoxes } from '../config/boxes.js';
import { ConfigFile } from '../config/config-file.js';
import { readCatalogue, type DeclaredEvent } from '../config/events.js';
import { readPipelines, type Pipeline } from '../config/pipelines.js';
import { addressOf, serverOf } from './channel.js';

/** An AsyncAPI channel: a destination of an outbox, or a pipeline into an inbox. */
interface Channel {
  readonly name: string;
  readonly description: string;
  readonly action: 'send' | 'receive';
  readonly events: readonly DeclaredEvent[];
  readonly pipeline?: Pipeline;
}

const ref = (...steps: string[]): { $ref: string } => ({ $ref: ['#', ...steps].join('/') });

/** Gives each item a unique key that needs no escaping in a `$ref`. */
function uniqueKeys<Item>(items: readonly Item[], nameOf: (item: Item) => string): (item: Item) => string {
  const keys = new Map<Item, string>();
  const taken = new Set<string>(['__proto__']);
  for (const item of items) {
    const base = nameOf(item).replace(/[^\w-]/g, '_');
    let key = base;
    for (let number = 2; taken.has(key); number++) key = `${base}_${number}`;
    taken.add(key);
    keys.set(item, key);
  }
  return (item) => keys.get(item) ?? '';
}

function outboxChannels(
  box: string,
  routing: Routing,
  pipelines: readonly Pipeline[],
  events: DeclaredEvent[],
): Channel[] {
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

/** Describes an event on a channel where a transform or an envelope changes it. Undefined if it travels as declared. */
function variantOf(
  { pipeline, action }: Channel,
  event: DeclaredEvent,
  schema: object | undefined,
): object | undefined {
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

/**
 * Builds the AsyncAPI document of a config file. It needs no driver, and reads only the variables in the names of boxes
 * and destinations.
 */
export function asyncApiDocument(file: ConfigFile): object {
  const boxes = readBoxes(file, readPipelines(file));
  const { info, events } = readCatalogue(file, boxes);
  const channels = boxes.flatMap(({ box, kind, routing, pipelines }): Channel[] => {
    const own = events.filter((event) => event.boxes.includes(box));
    if (kind === 'outbox') return outboxChannels(box, routing, pipelines, own);
    return pipelines.map((pipeline) => ({
      name: pipeline.name,
      description: `A source of ${box}.`,
      action: 'receive',
      events: own,
      pipeline,
    }));
  });
  const channelKey = uniqueKeys(channels, ({ name }) => name);
  const eventKey = uniqueKeys(events, ({ eventType }) => eventType);
  const byChannel = (make: (channel: Channel) => unknown): object =>
    Object.fromEntries(channels.map((channel) => [channelKey(channel), make(channel)]));
  const byEvent = (some: readonly DeclaredEvent[], make: (event: DeclaredEvent) => unknown): object =>
    Object.fromEntries(some.map((event) => [eventKey(event), make(event)]));
  const schemaRef = (event: DeclaredEvent): { $ref: string } => ref('components', 'schemas', eventKey(event));

  const document = {
    asyncapi: '3.0.0',
    info,
    defaultContentType: JSON_CONTENT_TYPE,
    servers: byChannel(({ pipeline }) => pipeline && serverOf(pipeline.endpoint)),
    channels: byChannel((channel) => ({
      ...(channel.pipeline
        ? { ...addressOf(channel.pipeline.endpoint), servers: [ref('servers', channelKey(channel))] }
        : { address: null }),
      description: channel.description,
      messages: byEvent(
        channel.events,
        (event) =>
          variantOf(channel, event, event.schema && schemaRef(event)) ?? ref('components', 'messages', eventKey(event)),
      ),
    })),
    operations: byChannel((channel) => ({
      action: channel.action,
      channel: ref('channels', channelKey(channel)),
      description:
        channel.pipeline?.filter === undefined ? undefined : 'A filter lets only some of these messages through.',
      messages:
        channel.events.length === 0
          ? undefined
          : channel.events.map((event) => ref('channels', channelKey(channel), 'messages', eventKey(event))),
    })),
    components: {
      messages: byEvent(events, (event) => {
        const { eventType: name, description, contentType, schema } = event;
        return { name, description, contentType, payload: schema && schemaRef(event) };
      }),
      schemas: byEvent(events, (event) => event.schema?.(schemaRef(event).$ref)),
    },
  };
  // The round trip drops undefined fields and copies shared objects, for which YAML would write anchors.
  return JSON.parse(JSON.stringify(document)) as object;
}

export async function loadAsyncApiDocument(path: string, env: NodeJS.ProcessEnv): Promise<object> {
  return asyncApiDocument(await ConfigFile.load(path, env));
}

/**
 * The document as lines of YAML. The terminal escapes control characters, and such escapes are valid YAML only in
 * double quotes, so a document that has any gets all its strings quoted.
 */
export function toYaml(document: object): string[] {
  const hasControlCharacters = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_C}]/u.test(JSON.stringify(document).replaceAll('\\t', '\t'));
  const quoting = hasControlCharacters
    ? ({ defaultStringType: 'QUOTE_DOUBLE', defaultKeyType: 'QUOTE_DOUBLE' } as const)
    : {};
  return stringify(document, { lineWidth: 0, compat: 'yaml-1.1', ...quoting })
    .replace(/\n$/, '')
    .split('\n');
}
