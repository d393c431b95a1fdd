import type { Options } from 'amqplib';
import { PermanentError } from '../../../../core/src/index.js';

export type Headers = Readonly<Record<string, unknown>>;

/** A message with its address and properties, ready to publish. */
export interface Envelope {
  readonly exchange: string;
  readonly routingKey: string;
  /** Lets the broker discard it if no queue is bound to its address, and not return it. */
  readonly allowUnroutable?: boolean;
  readonly body: Buffer;
  readonly properties: Omit<Options.Publish, 'headers'> & { readonly headers: Headers };
}

// amqplib encodes headers in a buffer of this size.
const MAX_HEADER_BYTES = 65_536;
const FRAME_OVERHEAD_BYTES = 32;
// Limits the recursion, because another producer's headers can be nested deeply enough to overflow the stack.
const MAX_DEPTH = 100;

export function addressOf({ exchange, routingKey }: Pick<Envelope, 'exchange' | 'routingKey'>): string {
  return `exchange ${JSON.stringify(exchange)} with routing key ${JSON.stringify(routingKey)}`;
}

/** An upper bound on a value's size in an AMQP field table. */
function encodedBytes(value: unknown, depth = 0): number {
  if (depth > MAX_DEPTH) return Infinity;
  if (typeof value === 'string' || Buffer.isBuffer(value)) return 5 + Buffer.byteLength(value);
  if (typeof value !== 'object' || value === null) return 9;
  return Object.entries(value).reduce(
    (sum, [name, item]) => sum + 1 + Buffer.byteLength(name) + encodedBytes(item, depth + 1),
    5,
  );
}

/**
 * Throws `PermanentError` if the properties do not fit in one frame. The broker would answer by closing the connection,
 * which would look like an outage.
 */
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

/** Whether a delivery's header was added after publishing, by the broker or when the delivery was set aside. */
export function isAddedInTransit(name: string): boolean {
  return ADDED_IN_TRANSIT.test(name);
}

/**
 * Whether a metadata entry may be sent as a header. `CC` and `BCC` may not, because they add routing keys. Nor may any
 * `x-` header, because the broker and its plugins keep giving new ones a meaning.
 */
export function isPlainHeader(name: string): boolean {
  return !/^(?:b?cc$|x-)/i.test(name) && !isAddedInTransit(name);
}
