import type { Numeric, PlainJsonReaders } from '../../../../core/src/index.js';
import {
  feedFields,
  integer,
  object,
  oneOrMore,
  optional,
  plainJsonReaders,
  readOptions,
  refuse,
  text,
  type FeedOptions,
  type Reader,
} from '../../../../kit/src/internal.js';
import { brokerFields, readName, type BrokerOptions } from '../broker/broker.options.js';
import type { NatsPlainDelivery } from './delivery.js';

/** What `NatsConsumer` takes. */
export interface NatsConsumerOptions extends BrokerOptions, FeedOptions {
  /** The durable consumer's name: one for each service, shared by its replicas and by nothing else. */
  readonly durable: string;
  /** Whole subjects, such as `event-forge.order.>`. More than one needs NATS 2.10. Default: all of the stream's. */
  readonly subjects?: string | readonly string[];
  /** How long NATS waits for an acknowledgement before it delivers again. Default 10000. */
  readonly ackWaitMs?: Numeric;
  /** Keeps deliveries that cannot be read or that the inbox refuses. Default `<stream>-unreadable`. */
  readonly unreadableStream?: string;
  /**
   * By default the id is the header `Nats-Msg-Id` or else the place in the stream, the type is the subject, and the
   * source is the stream.
   */
  readonly plainJson?: PlainJsonReaders<NatsPlainDelivery>;
}

const readFilter: Reader<string> = (value, path) => {
  const filter = text(3072)(value, path);
  return /^(?:(?:[^\s.*>]+|\*)\.)*(?:[^\s.*>]+|[*>])$/.test(filter)
    ? filter
    : refuse(path, filter, "a subject in which * is a whole token and > the last, such as 'event-forge.order.>'");
};

/** @internal Its inferred type would make the typings import a package that is no peer of ours. */
const readFields = object({
  ...brokerFields,
  ...feedFields,
  durable: readName,
  subjects: optional(oneOrMore(readFilter), [] as string[]),
  ackWaitMs: optional(integer(100, 3_600_000), 10_000),
  unreadableStream: optional(readName),
  plainJson: plainJsonReaders<NatsPlainDelivery>(),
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
