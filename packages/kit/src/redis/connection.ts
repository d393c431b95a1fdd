import { isIP, type Socket } from 'node:net';
import * as ioredis from 'ioredis';
import type { RedisOptions } from 'ioredis';
import { dropSocket, Link } from '../transport/link.js';
import type { ConnectionSettings } from './connection.options.js';

/**
 * The client class of ioredis. Early releases of version 5 have it only as their default export, and an ES module that
 * imports a missing name fails before the version check can say why.
 */
export const Redis = ioredis.default as unknown as typeof ioredis.Redis;
export type Redis = ioredis.Redis;

export type Argument = string | number | Buffer;

/** Replies that are about the server and not the command. Before Redis 7, a script's error has a preamble. */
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
    // Under protocol 3 the password is an argument of HELLO, which dd-trace records. It leaves out those of AUTH.
    protocol: 2,
    lazyConnect: true,
    // Left to itself, ioredis would queue commands and send them after their attempt was given up.
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    retryStrategy: null,
    // The link has the deadline. The ready check would sleep on a timer of its own while Redis loads.
    connectTimeout: 0,
    enableReadyCheck: false,
    disconnectTimeout: 0,
  };
}

/** One connection to Redis, which ends with its link. Several may share a link, and are then lost together. */
export class Connection {
  readonly client: Redis;

  constructor(
    settings: ConnectionSettings,
    readonly link: Link = new Link(`Redis at ${settings.url.url.host}`, settings.timeoutMs),
  ) {
    const client = new Redis(clientOptions(settings));
    this.client = client;
    // Any error counts: after a failed SELECT, ioredis only emits one and goes on in database 0.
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

  /** Strings in the reply are bytes. */
  send(command: string, args: Argument[], blockMs?: number): Promise<unknown> {
    return this.call(() => this.client.callBuffer(command, args), blockMs);
  }

  /** Rejects with the link's failure if Redis is at fault. It is then reached anew, which may find a new primary. */
  async call<Result>(work: () => Promise<Result>, blockMs?: number): Promise<Result> {
    try {
      return await this.link.call(work, blockMs);
    } catch (error) {
      if (this.link.failure) throw this.link.failure;
      if (!(error instanceof Error) || error.name !== 'ReplyError') {
        // A dead socket refuses writes a moment before its close is reported.
        throw this.client.status === 'ready' && this.client.stream.writable ? error : this.link.lose(error);
      }
      const reply = error.message.replace(/, with args beginning.*/s, '');
      if (SERVER_UNAVAILABLE.test(reply)) throw this.link.lose(reply);
      // eslint-disable-next-line preserve-caught-error -- It holds the command's arguments, and so the payload.
      throw new Error(`Redis refused a command: ${reply}`);
    }
  }
}
