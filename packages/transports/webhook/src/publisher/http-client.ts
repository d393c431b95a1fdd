import http, { type ClientRequest, type IncomingMessage } from 'node:http';
import https from 'node:https';
import { withTimeout } from '../../../../kit/src/internal.js';
import { checkLiteralHost, guardedLookup, type AddressRule } from './addresses.js';
import type { PublisherSettings } from './publisher.options.js';

/** The parts of a response that are used. The body is never kept or shown, because it could contain anything. */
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
/** How long an idle connection is kept. It is less than the five seconds after which many servers close one. */
const IDLE_MS = 4000;

/**
 * Reads and discards a response's body, so that the connection can be reused. A large or slow body ends the connection.
 */
async function drain(response: IncomingMessage): Promise<void> {
  let bytes = 0;
  response.on('error', () => undefined);
  response.on('data', (chunk: Buffer) => {
    if ((bytes += chunk.length) > DRAIN_BYTES) response.destroy();
  });
  await withTimeout(DRAIN_MS, new Promise((resolve) => response.once('close', resolve)), () => response.destroy());
}

function responseTo(request: ClientRequest): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    request.on('response', resolve).on('error', reject);
    request.on('close', () => {
      reject(new Error('The connection closed without an answer.'));
    });
  });
}

/**
 * Sends POST requests. With `allows`, it connects only to the addresses that the rule accepts. Each client has its own
 * connections, so a restricted request never reuses one that was opened without the check.
 */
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

  /**
   * Sends one request, and does not follow redirects. It tries once more if a reused connection turns out to be closed.
   */
  async post(post: Post, isFirstTry = true): Promise<Reply> {
    const { url, headers, body, signal } = post;
    const { timeoutMs } = this.settings;
    const { closeCount } = this;
    if (this.allows) checkLiteralHost(url, this.allows);
    const [client, agent] = url.protocol === 'https:' ? [https, this.secure] : [http, this.plain];
    const request = client.request(url, { method: 'POST', agent, headers, signal });
    try {
      const response = await withTimeout(timeoutMs, responseTo(request.end(body)), () => {
        throw new Error(`It did not answer within ${timeoutMs} ms.`);
      });
      await drain(response);
      // If the server answered before the upload had finished, stop the upload.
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
