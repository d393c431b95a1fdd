import { createHash } from 'node:crypto';
import { DestinationUnavailableError, StoreUnavailableError } from '../../../core/src/index.js';
import { errorLine } from '../../../core/src/internal.js';
import { BorrowedClient } from './borrowed-client.js';
import { SERVER_UNAVAILABLE, type Argument } from './connection.js';
import { OwnClient } from './own-client.js';
import type { Target } from './target.js';

/** A Lua script, with the SHA-1 digest under which Redis caches it. */
export class Script {
  readonly sha: string;

  constructor(readonly lua: string) {
    this.sha = createHash('sha1').update(lua).digest('hex');
  }
}

const REFUSED = 'Redis refused a command: ';

const PLACEHOLDER = { toString: (): string => '?' };

/**
 * Hides a script's argument, which may be a payload, from tracers. They record each argument as text, while ioredis
 * sends a Buffer's bytes. So the argument becomes a Buffer that prints as a placeholder. The caller's own Buffer is not
 * changed.
 */
function hiddenFromTracers(arg: Argument): Argument {
  if (typeof arg === 'number') return arg;
  return Object.assign(typeof arg === 'string' ? Buffer.from(arg) : arg.subarray(), PLACEHOLDER);
}

/**
 * Runs commands and scripts for the Redis store, on the app's client or on a connection of its own. Strings in replies
 * are Buffers. It throws `StoreUnavailableError` when Redis is at fault, and no error contains a command's arguments.
 */
export class Commands {
  private readonly client: BorrowedClient | OwnClient;
  private openCount = 0;
  private callsInFlight = 0;

  constructor(readonly target: Target) {
    this.client =
      'client' in target ? new BorrowedClient(target.client, target.timeoutMs) : new OwnClient(target.settings);
  }

  /**
   * The full Redis key for a name. The prefix is the hash tag and comes first, so braces in the name cannot change the
   * cluster slot.
   */
  key(name: string): string {
    return `{${this.target.keyPrefix}}:${name}`;
  }

  /**
   * Keeps the connection open between calls, until every `open` has been matched by a `close`. Without it, calls still
   * work, but the connection is closed whenever none is running.
   */
  open(): void {
    this.openCount++;
  }

  close(): void {
    this.openCount = Math.max(this.openCount - 1, 0);
    this.releaseIfUnused();
  }

  /**
   * Sends one command. The app's own client may send it again after a reconnect, even after this call has timed out.
   */
  async send(command: string, args: Argument[]): Promise<unknown> {
    this.callsInFlight++;
    try {
      return await this.client.send(command, args);
    } catch (error) {
      throw this.translateError(error);
    } finally {
      this.callsInFlight--;
      this.releaseIfUnused();
    }
  }

  /** Runs a script by its digest. The text is sent only if the server lacks it, as after a restart or a failover. */
  async run(script: Script, keys: readonly string[], args: readonly Argument[]): Promise<unknown> {
    const rest = [keys.length, ...keys, ...args.map(hiddenFromTracers)];
    try {
      return await this.send('evalsha', [script.sha, ...rest]);
    } catch (error) {
      if (!(error instanceof Error) || !error.message.startsWith(`${REFUSED}NOSCRIPT`)) throw error;
      return this.send('eval', [script.lua, ...rest]);
    }
  }

  private releaseIfUnused(): void {
    if (this.openCount === 0 && this.callsInFlight === 0) this.client.release();
  }

  private translateError(error: unknown): Error {
    if (error instanceof DestinationUnavailableError) return new StoreUnavailableError(error.message);
    const reason = errorLine(error).replace(/, with args beginning.*/s, '');
    if (error instanceof Error && error.name === 'ReplyError' && !SERVER_UNAVAILABLE.test(reason)) {
      return new Error(REFUSED + reason);
    }
    const hint = /^(?:MOVED|ASK)\b/.test(reason) ? '. It is a cluster: pass a Cluster of ioredis.' : '';
    return new StoreUnavailableError(`${this.client.name} is unavailable: ${reason}${hint}`);
  }
}
