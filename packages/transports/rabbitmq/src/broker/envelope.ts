import type { Options } from 'amqplib';
import { PermanentError } from '../../../../core/src/index.js';

export type Headers = Readonly<Record<string, unknown>>;

/** A message as AMQP takes it. */
export interface Envelope {
  readonly exchange: string;
  readonly routingKey: string;
  readonly body: Buffer;
  readonly properties: Omit<Options.Publish, 'headers'> & { readonly headers: Headers };
}

// amqplib encodes headers in a buffer of this size.
const MAX_HEADER_BYTES = 65_536;
const FRAME_OVERHEAD_BYTES = 32;
// Another producer's headers can be nested deeply enough to overflow the stack.
const MAX_DEPTH = 100;

export function addressOf({ exchange, routingKey }: Pick<Envelope, 'exchange' | 'routingKey'>): string {
  return `exchange ${JSON.stringify(exchange)} with routing key ${JSON.stringify(routingKey)}`;
}

/** The most that a value takes in a field table. */
function encodedBytes(value: unknown, depth = 0): number {
  if (depth > MAX_DEPTH) return Infinity;
  if (typeof value === 'string' || Buffer.isBuffer(value)) return 5 + Buffer.byteLength(value);
  if (typeof value !== 'object' || value === null) return 9;
  return Object.entries(value).reduce(
    (sum, [name, item]) => sum + 1 + Buffer.byteLength(name) + encodedBytes(item, depth + 1),
    5,
  );
}

/** Properties must fit one frame. The broker answers a larger one by closing the connection, as if in an outage. */
export function checkHeaderSize(envelope: Envelope, frameBytes: number): void {
  const limit = Math.min(MAX_HEADER_BYTES, frameBytes - FRAME_OVERHEAD_BYTES);
  const bytes = encodedBytes(envelope.properties);
  if (bytes <= limit) return;
  throw new PermanentError(
    `The message for ${addressOf(envelope)} has ${bytes} bytes of headers, but the connection allows ${limit}. ` +
      'Move metadata into the payload.',
  );
}

/** The prefix that the CloudEvents AMQP binding prefers. */
export const ATTRIBUTE_PREFIX = 'cloudEvents_';

const ADDED_IN_TRANSIT =
  /^(?:B?CC$|timestamp_in_ms$|x-(?:death$|(?:first|last)-death-|(?:delivery|acquired)-count$|received-from$|shovelled|stream-offset$|event-forge-))/;

/** Whether a header of a delivery belongs to the broker or the side queue rather than to the message. */
export function isAddedInTransit(name: string): boolean {
  return ADDED_IN_TRANSIT.test(name);
}

/** `CC` and `BCC` add routing keys, and the broker and its plugins give meanings to ever more `x-` headers. */
export function isPlainHeader(name: string): boolean {
  return !/^(?:b?cc$|x-)/i.test(name) && !isAddedInTransit(name);
}
