import { jetstreamManager, type JetStreamManager, type StoredMsg } from '@nats-io/jetstream';
import { connect, type NatsConnection } from '@nats-io/transport-node';
import { startNats } from '../../../../libs/test-support/src/private-brokers.js';
import { BrokerBox } from '../../../kit/test/linked.fixture.js';
import { NatsConsumer, NatsPublisher, type NatsConsumerOptions, type NatsPublisherOptions } from '../src/index.js';

const USERS = `
no_auth_user: anyone
authorization { users: [
  { user: anyone }
  { user: shop, password: "hunter@2", permissions: { publish: { deny: "*.forbidden" } } }
] }`;

export class NatsBox extends BrokerBox {
  constructor() {
    super(() => startNats(USERS));
  }

  publisher = (options?: NatsPublisherOptions) =>
    this.own(new NatsPublisher({ url: this.server.url, stream: this.name, ...options }));

  consumer = (options?: Partial<NatsConsumerOptions>) =>
    new NatsConsumer({ url: this.server.url, stream: this.name, durable: 'd', ackWaitMs: 400, ...options });

  /** Works on the server with a plain client. */
  async plain<Result>(work: (manager: JetStreamManager, core: NatsConnection) => Promise<Result>) {
    const core = await connect({ servers: this.server.url });
    return work(await jetstreamManager(core, { checkAPI: false }), core).finally(() => core.close());
  }

  stored(stream = this.name) {
    return this.plain(async ({ streams }) => {
      const { state } = await streams.info(stream);
      const sequences = Array.from({ length: state.messages }, (_, index) => state.first_seq + index);
      return (await Promise.all(sequences.map((seq) => streams.getMessage(stream, { seq })))) as StoredMsg[];
    });
  }

  unacknowledged = async () => (await this.plain(({ consumers }) => consumers.info(this.name, 'd'))).num_ack_pending;

  remove = () => this.plain(({ streams }) => streams.delete(this.name));
}
