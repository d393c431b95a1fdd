import type { IncomingMessage } from 'node:http';
import { ConfigurationError } from '../../../../core/src/index.js';

/** Node's request, with the body's bytes as `rawBody` if a parser has read them already. */
export type WebhookRequest = IncomingMessage & {
  /** Used only if it is a Buffer, as Nest sets it with `rawBody: true`. */
  readonly rawBody?: unknown;
};

/** Reads the body's bytes exactly as they were sent. It never keeps more than `maxBytes` of them. */
export async function rawBodyOf(request: WebhookRequest, maxBytes: number): Promise<Buffer | 'too large' | 'cut off'> {
  const { rawBody, headers } = request;
  if (Buffer.isBuffer(rawBody)) return rawBody.length > maxBytes ? 'too large' : rawBody;
  if (request.readableDidRead) {
    throw new ConfigurationError(
      "Event Forge: a body parser has read the webhook's body and kept no copy, so its signature cannot be checked. " +
        'Create the app with { rawBody: true }, or keep that parser away from this route.',
    );
  }
  if (Number(headers['content-length']) > maxBytes) return 'too large';
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    // Do not destroy the request on leaving the loop. That would close the connection before the response is sent.
    for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      if ((bytes += chunk.length) > maxBytes) break;
      chunks.push(chunk);
    }
  } catch {
    return 'cut off';
  }
  request.resume();
  return bytes > maxBytes ? 'too large' : Buffer.concat(chunks);
}
