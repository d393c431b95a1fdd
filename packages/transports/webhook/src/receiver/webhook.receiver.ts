import { InvalidInputError, StoreUnavailableError, type InboxService } from '../../../../core/src/index.js';
import { implementing, readOptions, UnreadableError } from '../../../../kit/src/internal.js';
import { isSigned, parseSignatureHeaders } from '../signature.js';
import { rawBodyOf, type WebhookRequest } from './raw-body.js';
import { readWebhook } from './read-webhook.js';
import { readReceiverOptions, type WebhookReceiverOptions } from './receiver.options.js';

export type { WebhookRequest };

/** The HTTP response to send for a webhook. */
export interface WebhookAnswer {
  /** The HTTP status. It is 200 only once the inbox has committed the message, or has recognised it as a duplicate. */
  readonly status: number;
  /** The response's body, as plain text. */
  readonly message: string;
}

type Inbox = Pick<InboxService, 'receiveMessage'>;

const answer = (status: number, message: string): WebhookAnswer => ({ status, message });

/**
 * Verifies Standard Webhooks and stores them in an inbox. It works with any Node HTTP server. In a Nest app,
 * `WebhookInboxModule` adds a route that uses it.
 *
 * @example
 * const receiver = new WebhookReceiver(inbox, { sources: { shop: { secret } } });
 * const { status, message } = await receiver.receive('shop', request);
 */
export class WebhookReceiver {
  readonly #inbox: Inbox;
  readonly #settings: ReturnType<typeof readReceiverOptions>;

  constructor(inbox: Inbox, options: WebhookReceiverOptions) {
    this.#inbox = readOptions(
      implementing<Inbox>('an InboxService', 'receiveMessage'),
      inbox,
      "WebhookReceiver's inbox",
    );
    this.#settings = readOptions(readReceiverOptions, options, 'webhooks');
  }

  /**
   * Verifies and stores one request from the sender named `source`, and resolves to the response. It throws only for a
   * fault on the receiving side. Respond to that with 500, so that the sender tries again.
   */
  async receive(source: string, request: WebhookRequest): Promise<WebhookAnswer> {
    const { sources, toleranceSeconds, maxMessageBytes } = this.#settings;
    const settings = sources.get(source);
    if (!settings) return answer(404, 'No such webhook source.');
    const received = parseSignatureHeaders(request.headers);
    if (!received)
      return answer(401, 'It needs webhook-id (with no full stop), webhook-timestamp and webhook-signature.');
    if (Math.abs(Date.now() / 1000 - Number(received.timestamp)) > toleranceSeconds) {
      return answer(401, `Its webhook-timestamp is more than ${toleranceSeconds} seconds from now.`);
    }
    const body = await rawBodyOf(request, maxMessageBytes);
    if (body === 'too large') return answer(413, `Its body is larger than ${maxMessageBytes} bytes.`);
    if (body === 'cut off') return answer(408, 'Its body did not arrive whole.');
    if (!isSigned(settings.secret, received, body)) return answer(401, 'No signature matches.');
    try {
      const { duplicate } = await this.#inbox.receiveMessage(readWebhook(source, settings, received.id, body));
      return answer(200, duplicate ? 'Received before.' : 'Received.');
    } catch (error) {
      if (error instanceof StoreUnavailableError) return answer(503, 'The inbox is unavailable. Send it again later.');
      if (error instanceof UnreadableError || error instanceof InvalidInputError) return answer(422, error.message);
      throw error;
    }
  }
}
