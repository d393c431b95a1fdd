// The transports that take the user's own client get one that is made from the option `client`.
import type { Kinesis } from '@aws-sdk/client-kinesis';
import type { PubSub } from '@google-cloud/pubsub';
import type { Kafka, Producer, SASLOptions } from 'kafkajs';
import { boolean, isRecord, oneOf, oneOrMore, optional, text } from '../../../../core/src/internal.js';
import { readTlsOptions, secretObject } from '../../../../kit/src/internal.js';
import { partitionByMessageKey } from '../../../../transports/kafka/src/internal.js';
import type { MakeContext } from './transport.js';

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

export async function kafkaClient(given: unknown, { path }: MakeContext): Promise<Kafka> {
  const { brokers, clientId, ssl, sasl } = readKafka(given, `${path}.client`);
  const { default: driver } = await import('kafkajs');
  return new driver.Kafka({
    clientId,
    ssl,
    // One variable may hold them all.
    brokers: brokers.flatMap((list) => list.split(/\s*,\s*/)),
    sasl: sasl as SASLOptions | undefined,
    // Its own log would bypass the relay's, and the transport reports each failure.
    logLevel: driver.logLevel.NOTHING,
  });
}

export async function kafkaProducer(given: unknown, context: MakeContext): Promise<Producer> {
  const usual = (await import('kafkajs')).default.Partitioners.DefaultPartitioner;
  const byKey = readKafka(given, `${context.path}.client`).partitionByMessageKey;
  return (await kafkaClient(given, context)).producer({
    createPartitioner: byKey ? partitionByMessageKey(usual) : usual,
  });
}

export async function kinesisClient(given: unknown, { path, onClose }: MakeContext): Promise<Kinesis> {
  const options = readKinesis(given ?? {}, `${path}.client`);
  const client = new (await import('@aws-sdk/client-kinesis')).Kinesis(options);
  onClose(() => client.destroy());
  return client;
}

export async function pubSubClient(given: unknown, { path, onClose }: MakeContext): Promise<PubSub> {
  // The client lets an option that is undefined override its default.
  const options = Object.entries(readPubSub(given ?? {}, `${path}.client`)).filter(([, value]) => value !== undefined);
  const client = new (await import('@google-cloud/pubsub')).PubSub(Object.fromEntries(options));
  onClose(() => client.close());
  return client;
}
