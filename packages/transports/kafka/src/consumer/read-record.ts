import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import type { InboxMessageInput, PlainJsonReaders } from '../../../../core/src/index.js';
import {
  isSetAsideHeader,
  metadataFromHeaders,
  readCloudEvent,
  readPlainMessage,
  headerText,
} from '../../../../kit/src/internal.js';
import type { FetchedRecord } from '../client.js';

/** A JSON record that is not a CloudEvent. */
export interface KafkaPlainDelivery<Body = unknown> {
  /** Parsed; `null` for a tombstone. An integer that a number would round is a BigInt. */
  readonly body: Body;
  /** The real name, also where a pattern matched it. */
  readonly topic: string;
  /** From 0. */
  readonly partition: number;
  /** In decimal, since it may not fit a number. */
  readonly offset: string;
  /** Null if the record has none. */
  readonly key: Buffer | null;
  /** Those that are text. Of a repeated header, the last. */
  readonly headers: Readonly<Record<string, string>>;
}

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

const KEY_BYTES_AS_TEXT = 256;

/** A record key may be any bytes, and a message's key is short text. */
function keyOf({ key }: FetchedRecord): string | undefined {
  if (!key) return undefined;
  const isText = key.length <= KEY_BYTES_AS_TEXT && isUtf8(key) && !key.includes(0);
  return isText ? key.toString() : createHash('sha256').update(key).digest('hex');
}

export function readRecord(
  record: FetchedRecord,
  { topic, partition }: TopicPartition,
  plainJson: PlainJsonReaders<KafkaPlainDelivery>,
): InboxMessageInput {
  const { key, value, offset, timestamp } = record;
  const all = Object.entries(record.headers ?? {}).filter(([name]) => !isSetAsideHeader(name));
  // A tombstone has no data, whatever content type its producer left on it.
  const given = value ? all : all.filter(([name]) => name.toLowerCase() !== 'content-type');
  const event = readCloudEvent(given, value ?? Buffer.alloc(0), { percentEncoded: false });
  if (event) {
    // Other producers order by the record key alone, without the partitionkey attribute.
    const isOurs = record.headers?.ce_forgemetadata !== undefined;
    return isOurs ? event : { ...event, key: event.key ?? keyOf(record) ?? null };
  }
  const headers = metadataFromHeaders(all.map(([name, header]) => [name, headerText(header)]));
  return readPlainMessage(
    {
      bytes: value ?? Buffer.from('null'),
      fields: { topic, partition, offset, key, headers },
      metadata: headers,
      // With the time, because a topic that is made anew counts from 0 again.
      defaults: {
        messageId: `${partition}:${offset}:${timestamp}`,
        eventType: topic,
        source: topic,
        key: keyOf(record),
      },
    },
    plainJson,
  );
}
