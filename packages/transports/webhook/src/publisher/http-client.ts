import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { within } from '../../../../kit/src/internal.js';
import { checkLiteralHost, guardedLookup, type AddressRule } from './addresses.js';
import type { PublisherSettings } from './publisher.options.js';

/** All that is kept of a response. Its body could be anything, and is never shown. */
export interface Reply {
  readonly status: number;
  readonly retryAfter: string | undefined;
  readonly date: string | undefined;
}

export interface Post {
  readonly url: URL;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer;
  readonly signal: AbortSignal | undefined;
}

const DRAIN_BYTES = 64 * 1024;
const DRAIN_MS = 500;
/** Under the five seconds after which many servers close an idle connection. */
const IDLE_MS = 4000;

/** Reads a short body to its end, so that the connection can be used again, and gives up on any other. */
async function drain(response: IncomingMessage): Promise<void> {
  let bytes = 0;
  response.on('error', () => undefined);
  response.on('data', (chunk: Buffer) => {
    if ((bytes += chunk.length) > DRAIN_BYTES) response.destroy();
  });
  await within(DRAIN_MS, new Promise((resolve) => response.once('close', resolve)), () => response.destroy());
}

function responseTo(request: ClientRequest): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    request.on('response', resolve).on('error', reject);
    request.on('close', () => {
      reject(new Error('The connection closed without an answer.'));
    });
  });
}

/** Posts over connections of its own, so that a guarded request never borrows one that was opened unguarded. */
export class HttpClient {
  private readonly plain: http.Agent;
  private readonly secure: https.Agent;
  private closeCount = 0;

  constructor(
    private readonly settings: Pick<PublisherSettings, 'timeoutMs' | 'tls'>,
    private readonly allows?: AddressRule,
  ) {
    const options = { keepAlive: true, timeout: IDLE_MS, ...(allows && { lookup: guardedLookup(allows) }) };
    this.plain = new http.Agent(options);
    this.secure = new https.Agent({ ...settings.tls, ...options });
  }

  /** Follows no redirect. */
  async post(post: Post, isFirstTry = true): Promise<Reply> {
    const { url, headers, body, signal } = post;
    const { timeoutMs } = this.settings;
    const { closeCount } = this;
    if (this.allows) checkLiteralHost(url, this.allows);
    const [client, agent] = url.protocol === 'https:' ? [https, this.secure] : [http, this.plain];
    const request = client.request(url, { method: 'POST', agent, headers, signal });
    try {
      const response = await within(timeoutMs, responseTo(request.end(body)), () => {
        throw new Error(`It did not answer within ${timeoutMs} ms.`);
      });
      await drain(response);
      // An early refusal leaves the upload running.
      if (!request.writableFinished) request.destroy();
      return {
        status: response.statusCode ?? 0,
        retryAfter: response.headers['retry-after'],
        date: response.headers.date,
      };
    } catch (error) {
      request.destroy();
      // The server may close an idle connection just as it is used again, which says nothing about its health.
      const wasStale = request.reusedSocket && /^(?:ECONNRESET|EPIPE)$/.test(String((error as { code?: string }).code));
      if (wasStale && isFirstTry && closeCount === this.closeCount) return await this.post(post, false);
      throw error;
    }
  }

  /** Ends every connection, and so every request in flight. */
  close(): void {
    this.closeCount++;
    this.plain.destroy();
    this.secure.destroy();
  }
}
