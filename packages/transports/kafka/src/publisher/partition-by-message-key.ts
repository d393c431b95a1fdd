import type { KafkaHeaders } from '../client.js';

/**
 * Wraps a kafkajs partitioner so that it uses the message's key instead of the record key. A key's messages then stay
 * in one partition, and so in order, whatever their record keys are. On a compacted topic, each record key must then
 * belong to only one message key.
 *
 * @example kafka.producer({ createPartitioner: partitionByMessageKey(Partitioners.DefaultPartitioner) })
 */
export function partitionByMessageKey<Args extends { message: { key?: unknown; headers?: KafkaHeaders } }>(
  createPartitioner: () => (args: Args) => number,
): () => (args: Args) => number {
  return () => {
    const partition = createPartitioner();
    return (args) => {
      const key = args.message.headers?.ce_partitionkey ?? args.message.key;
      return partition({ ...args, message: { ...args.message, key } });
    };
  };
}
