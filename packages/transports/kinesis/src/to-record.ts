import { createHash } from 'node:crypto';
import type { OutboxMessage } from '../../../core/src/index.js';
import { readChoice, refuseOversized, toStructuredCloudEvent, type Parcel } from '../../../kit/src/internal.js';
import { readStream, type PublisherSettings } from './publisher.options.js';

const MAX_PARTITION_KEY_LENGTH = 256;

export interface KinesisRecord extends Parcel {
  readonly entry: { readonly Data: Uint8Array; readonly PartitionKey: string };
}

/** The id spreads messages without a key, and sends a repeat to the same shard. */
function partitionKeyOf({ key, id }: OutboxMessage): string {
  const wanted = key ?? id;
  return wanted.length <= MAX_PARTITION_KEY_LENGTH ? wanted : createHash('sha256').update(wanted).digest('hex');
}

export function toRecord(message: OutboxMessage, settings: PublisherSettings): KinesisRecord {
  const target = readChoice(readStream, settings.streamFor?.(message) ?? settings.stream, 'its stream');
  const entry = { Data: toStructuredCloudEvent(message, settings.source), PartitionKey: partitionKeyOf(message) };
  const bytes = entry.Data.length + Buffer.byteLength(entry.PartitionKey);
  refuseOversized(bytes, settings.maxMessageBytes);
  return { target, bytes, entry };
}
