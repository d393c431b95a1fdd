// Some transports take a client that the app has created. The relay creates that client from the `client` option.
import type { Kinesis } from '@aws-sdk/client-kinesis';
import type { PubSub } from '@google-cloud/pubsub';
import type { Kafka, Producer, SASLOptions } from 'kafkajs';
import { boolean, isRecord, oneOf, oneOrMore, optional, text } from '../../../../core/src/internal.js';
import { readTlsOptions, secretObject } from '../../../../kit/src/internal.js';
import { partitionByMessageKey } from '../../../../transports/kafka/src/internal.js';
import type { EndpointContext } from './transport.js';

export interface WithClient {
  readonly client?: unknown;
}

const word = text(Infinity);

const readKafka = secretObject({
  brokers: oneOrMore(word),
  clientId: optional(word, 'event-forge'),
  partitionByMessageKey: optional(boolean, false),
  ssl: optional((value, path) => (isRecord(value) ? readTlsOptions(value, path) : boolean(value, path))),
  sasl: optional(
    secretObject({ mechanism: oneOf('plain', 'scram-sha-256', 'scram-sha-512'), username: word, password: word }),
  ),
});

const readKinesis = secretObject({
  region: optional(word),
  endpoint: optional(word),
  credentials: optional(secretObject({ accessKeyId: word, secretAccessKey: word, sessionToken: optional(word) })),
});

const readPubSub = secretObject({
  projectId: optional(word),
  apiEndpoint: optional(word),
  keyFilename: optional(word),
});

export async function kafkaClient(given: unknown, { path }: EndpointContext): Promise<Kafka> {
  const { brokers, clientId, ssl, sasl } = readKafka(given, `${path}.client`);
  const { default: driver } = await import('kafkajs');
  return new driver.Kafka({
    clientId,
    ssl,
    // An entry may be a comma-separated list, so that one environment variable can name all the brokers.
    brokers: brokers.flatMap((list) => list.split(/\s*,\s*/)),
    sasl: sasl as SASLOptions | undefined,
    // KafkaJS's own log would bypass the relay's logger, and the transport already reports each failure.
    logLevel: driver.logLevel.NOTHING,
  });
}

export async function kafkaProducer(given: unknown, context: EndpointContext): Promise<Producer> {
  const defaultPartitioner = (await import('kafkajs')).default.Partitioners.DefaultPartitioner;
  const byKey = readKafka(given, `${context.path}.client`).partitionByMessageKey;
  return (await kafkaClient(given, context)).producer({
    createPartitioner: byKey ? partitionByMessageKey(defaultPartitioner) : defaultPartitioner,
  });
}

export async function kinesisClient(given: unknown, { path, onClose }: EndpointContext): Promise<Kinesis> {
  const options = readKinesis(given ?? {}, `${path}.client`);
  const client = new (await import('@aws-sdk/client-kinesis')).Kinesis(options);
  onClose(() => client.destroy());
  return client;
}

export async function pubSubClient(given: unknown, { path, onClose }: EndpointContext): Promise<PubSub> {
  // Undefined options are left out, because the client would let them override its defaults.
  const options = Object.entries(readPubSub(given ?? {}, `${path}.client`)).filter(([, value]) => value !== undefined);
  const client = new (await import('@google-cloud/pubsub')).PubSub(Object.fromEntries(options));
  onClose(() => client.close());
  return client;
}
