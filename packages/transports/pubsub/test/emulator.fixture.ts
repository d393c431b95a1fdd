import { randomUUID } from 'node:crypto';
import { PubSub, v1, type ClientConfig } from '@google-cloud/pubsub';
import { startFaultProxy } from '../../../../libs/test-support/src/index.js';

process.env.METADATA_SERVER_DETECTION = 'none';

export function clientOf(apiEndpoint: string, config: ClientConfig = {}): PubSub {
  // A pool of its own, so that closing the client closes its connection.
  const grpc = { 'grpc.initial_reconnect_backoff_ms': 50, 'grpc.use_local_subchannel_pool': 1 };
  return new PubSub({ projectId: 'test', apiEndpoint, ...grpc, ...config });
}

export interface Pulled {
  data: Buffer;
  attributes: Record<string, string>;
  orderingKey: string;
}

/** The plain client, straight to the emulator. */
export async function connectPlain(endpoint: string) {
  const pubsub = clientOf(endpoint);
  const puller = new v1.SubscriberClient((await pubsub.getClientConfig()) as never);
  const pulled = new Map<string, Pulled[]>();

  /** Everything that has reached the subscription so far. */
  async function read(name: string): Promise<Pulled[]> {
    const subscription = `projects/test/subscriptions/${name}`;
    const [{ receivedMessages }] = await puller.pull({ subscription, maxMessages: 1000, returnImmediately: true });
    const ackIds = receivedMessages!.map(({ ackId }) => ackId!);
    if (ackIds.length > 0) await puller.acknowledge({ subscription, ackIds });
    pulled.set(name, [...(pulled.get(name) ?? []), ...receivedMessages!.map(({ message }) => message as Pulled)]);
    return pulled.get(name)!;
  }

  /** A fresh topic with a subscription of the same name, and a client whose connection passes a fault proxy. */
  async function open() {
    const name = `t-${randomUUID()}`;
    const [topic] = await pubsub.createTopic(name);
    await topic.createSubscription(name, { enableMessageOrdering: true });
    const proxy = await startFaultProxy(`http://${endpoint}`);
    const client = clientOf(new URL(proxy.url).host);
    const send = (data: string, fields: Partial<Pulled> = {}) =>
      topic.publishMessage({ data: Buffer.from(data), ...fields });
    const close = () => client.close().then(() => proxy.close());
    return { name, proxy, client, send, read: (subscription = name) => read(subscription), close };
  }

  return { pubsub, open, close: () => Promise.all([pubsub.close(), puller.close()]) };
}

/** The emulator has no quotas or permissions, so this makes the client's requests fail with a status of our choice. */
export function failRequests(client: PubSub, statusOf: (method: string) => number | undefined): void {
  const request = client.request.bind(client);
  client.request = (config, callback) => {
    const code = statusOf(config.method);
    if (code === undefined) request(config, callback);
    else callback(Object.assign(new Error(`Status ${code}.`), { code }) as never);
  };
}
