import type { KafkaHeaders } from '../client.js';

/**
 * Makes a kafkajs partitioner go by the message's key instead of the record key, so that a key's messages stay in
 * order whatever their record keys. Compaction then needs each record key to belong to one message key.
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
