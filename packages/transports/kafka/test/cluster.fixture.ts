import { randomUUID } from 'node:crypto';
import { createRequire } from 'node:module';
import { connect } from 'node:net';
import kafkajs, { type ISocketFactory, type KafkaMessage } from 'kafkajs';
import { startFaultProxy } from '../../../../libs/test-support/src/index.js';
import type { MockKafka } from '../../../../libs/test-support/src/mock-kafka.js';
import type { KafkaProducer } from '../src/client.js';

process.env.KAFKAJS_NO_PARTITIONER_WARNING = '1';
const require = createRequire(import.meta.url);
const PARTITIONS = [0, 1, 2, 3];

/** The error that kafkajs makes of a broker's error code. */
export function brokerError(type: string): Error {
  const { errorCodes, createErrorFromCode } = require('kafkajs/src/protocol/error') as {
    errorCodes: { type: string; code: number }[];
    createErrorFromCode: (code: number) => Error;
  };
  return createErrorFromCode(errorCodes.find((known) => known.type === type)!.code);
}

type Send = Parameters<KafkaProducer['send']>[0];

/** The mock takes any record for any topic, so this stands in front of the producer, and may throw or hold a send. */
export function withFault(producer: KafkaProducer, fault: (send: Send) => unknown): KafkaProducer {
  return {
    connect: () => producer.connect(),
    disconnect: () => producer.disconnect(),
    async send(send) {
      await fault(send);
      return producer.send(send);
    },
  };
}

export function enforceSizeLimit({ messages }: Send): void {
  const bytes = messages.reduce((sum, { value }) => sum + (value?.length ?? 0), 0);
  if (bytes > 1_048_588) throw brokerError('MESSAGE_TOO_LARGE');
}

function clientOf({ clientConfig }: MockKafka, socketFactory?: ISocketFactory) {
  const retry = { retries: 1, initialRetryTime: 10 };
  return new kafkajs.Kafka({ ...clientConfig, logLevel: kafkajs.logLevel.NOTHING, retry, socketFactory });
}

interface Cluster {
  connect(): Promise<void>;
  disconnect(): Promise<void>;
  addTargetTopic(topic: string): Promise<void>;
  findBroker(node: { nodeId: number }): Promise<{
    fetch(request: object): Promise<{ responses: { partitions: { partition: number; messages: KafkaMessage[] }[] }[] }>;
  }>;
}

/** Reads a whole topic with kafkajs's own fetch. A consumer would wait 3 s for the mock to form its group. */
async function readTopic(cluster: Cluster, topic: string) {
  await cluster.addTargetTopic(topic);
  const broker = await cluster.findBroker({ nodeId: 1 });
  const records: (KafkaMessage & { partition: number })[] = [];
  for (let before = -1; records.length > before;) {
    before = records.length;
    const partitions = PARTITIONS.map((partition) => {
      const fetchOffset = String(records.filter((record) => record.partition === partition).length);
      return { partition, fetchOffset, maxBytes: 2 ** 24 };
    });
    const { responses } = await broker.fetch({ maxWaitTime: 0, minBytes: 0, topics: [{ topic, partitions }] });
    for (const { partition, messages } of responses.flatMap((response) => response.partitions)) {
      records.push(...messages.map((message) => ({ ...message, partition })));
    }
  }
  return records;
}

/** A fresh topic, and a client whose connections pass a fault proxy. */
export async function openTopic(mock: MockKafka) {
  const topic = `topic-${randomUUID()}`;
  const proxy = await startFaultProxy(`kafka://${mock.broker}`);
  const port = Number(new URL(proxy.url).port);
  const kafka = clientOf(mock, ({ onConnect }) => connect({ host: '127.0.0.1', port, noDelay: true }, onConnect));
  const direct = clientOf(mock);
  const [producer, admin] = [direct.producer(), direct.admin()];
  const createCluster = Object.getOwnPropertySymbols(direct).find((key) => key.description?.includes('createCluster'));
  const cluster = (direct as never as Record<symbol, (options: object) => Cluster>)[createCluster!]!({});
  await Promise.all([cluster.connect(), producer.connect(), admin.connect()]);
  return {
    topic,
    proxy,
    kafka,
    read: (name = topic) => readTopic(cluster, name),
    send: (...messages: kafkajs.Message[]) =>
      producer.send({ topic, messages: messages.map((message) => ({ partition: 0, ...message })) }),
    /** The group's offset in partition 0. */
    async committed(groupId: string) {
      const [offsets] = await admin.fetchOffsets({ groupId, topics: [topic] });
      return Number(offsets!.partitions.find(({ partition }) => partition === 0)!.offset);
    },
    close: () => Promise.all([cluster.disconnect(), producer.disconnect(), admin.disconnect(), proxy.close()]),
  };
}
