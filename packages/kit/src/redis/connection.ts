import { isIP, type Socket } from 'node:net';
import * as ioredis from 'ioredis';
import type { RedisOptions } from 'ioredis';
import { dropSocket, Link } from '../transport/link.js';
import type { ConnectionSettings } from './connection.options.js';

/**
 * The client class of ioredis, taken from the default export. Early releases of version 5 have no named export for it,
 * and an ES module that imports a missing name fails before the version check can explain the problem.
 */
export const Redis = ioredis.default as unknown as typeof ioredis.Redis;
export type Redis = ioredis.Redis;

export type Argument = string | number | Buffer;

/**
 * Matches the error replies that mean the server is unavailable, whatever the command was. Before Redis 7, an error
 * inside a script starts with extra text.
 */
export const SERVER_UNAVAILABLE =
  /^(?:ERR Error running script.*? -)?(?:LOADING|BUSY|OOM|MISCONF|READONLY|MASTERDOWN|NOREPLICAS|NOAUTH|WRONGPASS|CLUSTERDOWN|TRYAGAIN|MOVED|ASK|ERR max number of clients)\b/;

function clientOptions({ url: { url, username, password }, tls }: ConnectionSettings): RedisOptions {
  const host = url.hostname.replace(/^\[|\]$/g, '');
  return {
    host,
    port: Number(url.port || 6379),
    db: Number(url.pathname.slice(1)),
    family: Number(url.searchParams.get('family')),
    username,
    password,
    ...((tls ?? url.protocol === 'rediss:') && { tls: { ...(!isIP(host) && { servername: host }), ...tls } }),
    // With protocol 3 the password is an argument of HELLO, which dd-trace records. It does not record AUTH's
    // arguments.
    protocol: 2,
    lazyConnect: true,
    // By default ioredis would queue commands, and send them after their attempt had been given up.
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    retryStrategy: null,
    // The link enforces the timeout. The ready check is off because it sleeps on its own timer while Redis loads.
    connectTimeout: 0,
    enableReadyCheck: false,
    disconnectTimeout: 0,
  };
}

/** One connection to Redis, which is closed when its `Link` is lost. Connections that share a link end together. */
export class Connection {
  readonly client: Redis;

  constructor(
    settings: ConnectionSettings,
    readonly link: Link = new Link(`Redis at ${settings.url.url.host}`, settings.timeoutMs),
  ) {
    const client = new Redis(clientOptions(settings));
    this.client = client;
    // Every error ends the connection. After a failed SELECT, ioredis would only emit one and carry on in database 0.
    client.on('error', (error) => link.lose(error));
    client.on('close', () => link.lose('the connection was closed.'));
    link.onLoss(() => {
      const socket = client.stream as Socket | undefined;
      if (socket) dropSocket(socket);
      else client.disconnect();
    });
  }

  async open(): Promise<void> {
    await this.call(() => this.client.connect());
    await this.send('PING', []);
  }

  /** Sends one command. Strings in the reply are Buffers. `blockMs` is how long the command asks Redis to block. */
  send(command: string, args: Argument[], blockMs?: number): Promise<unknown> {
    return this.call(() => this.client.callBuffer(command, args), blockMs);
  }

  /**
   * Runs `work` within the timeout. If Redis is at fault, it ends the link and rejects with the link's failure. The
   * caller then makes a new connection, which may reach a new primary.
   */
  async call<Result>(work: () => Promise<Result>, blockMs?: number): Promise<Result> {
    try {
      return await this.link.call(work, blockMs);
    } catch (error) {
      if (this.link.failure) throw this.link.failure;
      if (!(error instanceof Error) || error.name !== 'ReplyError') {
        // A dead socket refuses writes shortly before ioredis reports that it has closed, so check the socket too.
        throw this.client.status === 'ready' && this.client.stream.writable ? error : this.link.lose(error);
      }
      const reply = error.message.replace(/, with args beginning.*/s, '');
      if (SERVER_UNAVAILABLE.test(reply)) throw this.link.lose(reply);
      // eslint-disable-next-line preserve-caught-error -- It holds the command's arguments, and so the payload.
      throw new Error(`Redis refused a command: ${reply}`);
    }
  }
}
