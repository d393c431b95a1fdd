import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  jetstreamManager,
  StorageType,
  type JetStreamClient,
  type JetStreamManager,
  type StreamConfig,
} from '@nats-io/jetstream';
import { connect, type NatsConnection, type NodeConnectionOptions } from '@nats-io/transport-node';
import { dropSocket, Link } from '../../../../kit/src/internal.js';
import type { BrokerSettings } from './broker.options.js';

const CHANNEL = 'net.client.socket';

/**
 * Runs `work`, and reports the sockets that it opens, so that they can be destroyed. The driver does not expose them,
 * yet it leaves one open when a server accepts the connection and never answers, and its `close` waits for a full send
 * buffer to empty.
 */
async function watchingSockets<Result>(
  onSocket: (socket: Socket) => void,
  work: () => Promise<Result>,
): Promise<Result> {
  const inside = new AsyncLocalStorage<true>();
  const listener = (event: unknown): void => {
    if (inside.getStore()) onSocket((event as { socket: Socket }).socket);
  };
  subscribe(CHANNEL, listener);
  try {
    return await inside.run(true, work);
  } finally {
    unsubscribe(CHANNEL, listener);
    inside.disable();
  }
}

export interface Clients {
  readonly core: NatsConnection;
  readonly streams: JetStreamClient;
  readonly manager: JetStreamManager;
}

function driverOptionsOf({ url, tls, authenticator, timeoutMs }: BrokerSettings): NodeConnectionOptions {
  // The driver ignores a URL's login and scheme, so both are passed as options. Otherwise tls:// could use plain text.
  const { username, password } = url.find((address) => address.username !== undefined) ?? {};
  const isSecure = tls !== undefined || url.some((address) => address.url.protocol === 'tls:');
  return {
    servers: url.map((address) => address.url.host),
    ...(password === undefined ? { token: username } : { user: username, pass: password }),
    ...(authenticator && { authenticator }),
    ...(isSecure && { tls: { ...tls } as NodeConnectionOptions['tls'] }),
    name: 'event-forge',
    reconnect: false,
    // Split the timeout between the servers, so that one that does not answer leaves time to try the next.
    timeout: Math.ceil(timeoutMs / url.length),
    pingInterval: timeoutMs,
    noAsyncTraces: true,
  };
}

/** JetStream's error code, if the error is a reply from JetStream. */
export const apiCodeOf = (error: unknown): number | undefined =>
  error instanceof JetStreamApiError ? error.code : undefined;

/** One connection to NATS, which is closed when its `Link` is lost. */
export class Connection {
  readonly link: Link;
  private clients: Clients | undefined;

  constructor(private readonly settings: BrokerSettings) {
    this.link = new Link(`NATS at ${settings.url.map(({ url }) => url.host).join(', ')}`, settings.timeoutMs);
  }

  /** The most bytes of headers and body in one message. */
  get maxPayloadBytes(): number {
    return this.clients?.core.info?.max_payload ?? Infinity;
  }

  async open(): Promise<void> {
    // Wait 100 ms longer than the driver does, so that its more specific error comes first.
    await this.link
      .call(() => this.connectClients(), 100)
      .catch((error: unknown) => Promise.reject(this.link.lose(error)));
  }

  async call<Result>(work: (clients: Clients) => Promise<Result>): Promise<Result> {
    const { clients, link } = this;
    if (!clients) throw link.lose('it is not connected.');
    try {
      return await link.call(() => work(clients));
    } catch (error) {
      // The driver rejects its requests before it reports that the connection has closed, so check for that here.
      if (clients.core.isClosed() || (error instanceof Error && error.message === 'connection closed')) {
        throw link.lose('the connection was closed.');
      }
      throw link.failure ?? error;
    }
  }

  /**
   * Creates the stream if it is missing, and resolves to whether it did. By default a stream made here refuses new
   * messages when it is full, and does not drop old ones.
   */
  async declareStream(name: string, config: Partial<StreamConfig>): Promise<boolean> {
    try {
      await this.call(({ manager }) => manager.streams.info(name));
      return false;
    } catch (error) {
      if (apiCodeOf(error) !== JetStreamApiCodes.StreamNotFound) throw error;
    }
    const defaults = { subjects: [`${name}.>`], storage: StorageType.File, discard: DiscardPolicy.New };
    await this.call(({ manager }) => manager.streams.add({ ...defaults, ...config, name }));
    return true;
  }

  private async connectClients(): Promise<void> {
    const { link, settings } = this;
    const core = await watchingSockets(
      (socket) => {
        // Deferred, because the socket is reported before it starts to connect, and connecting would revive a destroyed
        // one.
        queueMicrotask(() => {
          link.onLoss(() => {
            dropSocket(socket);
          });
        });
      },
      () => connect(driverOptionsOf(settings)),
    );
    link.onLoss(() => void core.close().catch(() => undefined));
    void core.closed().then((error) => link.lose(error ?? 'the connection was closed.'));
    // This timeout is longer than the link's, so that the link is always the one to notice a server that does not
    // answer.
    const manager = await jetstreamManager(core, { checkAPI: false, timeout: 2 * settings.timeoutMs });
    this.clients = { core, manager, streams: manager.jetstream() };
  }
}
