import type { CloudEventReaders, Numeric, PlainJsonReaders } from '../../../../core/src/index.js';
import {
  feedFields,
  integer,
  object,
  oneOrMore,
  optional,
  plainJsonReaders,
  readCloudEventReaders,
  readOptions,
  refuse,
  text,
  type FeedOptions,
  type Reader,
} from '../../../../kit/src/internal.js';
import { brokerFields, readName, type BrokerOptions } from '../broker/broker.options.js';
import type { NatsPlainDelivery } from './delivery.js';

/** The options of `NatsConsumer`. */
export interface NatsConsumerOptions extends BrokerOptions, FeedOptions {
  /** The durable consumer's name. Use one for each service, shared by its replicas and by nothing else. */
  readonly durable: string;
  /**
   * The subjects to receive, including their prefix, such as `event-forge.order.>`. More than one needs NATS 2.10.
   * Default: all the subjects of the stream.
   */
  readonly subjects?: string | readonly string[];
  /** How long NATS waits for an acknowledgement before it delivers again. Default 10000. */
  readonly ackWaitMs?: Numeric;
  /**
   * The stream that keeps the deliveries which cannot be read, or which the inbox refuses. Default
   * `<stream>-unreadable`.
   */
  readonly unreadableStream?: string;
  /**
   * How to read JSON messages that are not CloudEvents. By default the id is the header `Nats-Msg-Id`, or else the
   * message's time and sequence number. The event type is the subject, and the source is the stream.
   */
  readonly plainJson?: PlainJsonReaders<NatsPlainDelivery>;
  /** Sets the tenant and priority of CloudEvents. By default each keeps those that it was sent with. */
  readonly cloudEvents?: CloudEventReaders;
}

const readFilter: Reader<string> = (value, path) => {
  const filter = text(3072)(value, path);
  return /^(?:(?:[^\s.*>]+|\*)\.)*(?:[^\s.*>]+|[*>])$/.test(filter)
    ? filter
    : refuse(path, filter, "a subject in which * is a whole token and > the last, such as 'event-forge.order.>'");
};

/** @internal Its inferred type would make the published typings import a package that is not a peer dependency. */
const readFields = object({
  ...brokerFields,
  ...feedFields,
  durable: readName,
  subjects: optional(oneOrMore(readFilter), [] as string[]),
  ackWaitMs: optional(integer(100, 3_600_000), 10_000),
  unreadableStream: optional(readName),
  plainJson: plainJsonReaders<NatsPlainDelivery>(),
  cloudEvents: readCloudEventReaders,
});

/** @internal */
export type ConsumerSettings = Readonly<ReturnType<typeof readFields> & { unreadableStream: string }>;

const readSettings: Reader<ConsumerSettings> = (value, path) => {
  const { unreadableStream, ...fields } = readFields(value, path);
  if (unreadableStream === fields.stream)
    refuse(`${path}.unreadableStream`, unreadableStream, 'another stream than the one consumed');
  return { ...fields, unreadableStream: unreadableStream ?? `${fields.stream}-unreadable` };
};

/** @internal */
export function readConsumerOptions(options: unknown): ConsumerSettings {
  return readOptions(readSettings, options, 'NatsConsumer');
}
