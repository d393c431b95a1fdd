import type { Message } from 'amqplib';
import { PermanentError } from '../../../../core/src/index.js';
import { errorLine, toSetAsideHeaders, type SetAsideResult } from '../../../../kit/src/internal.js';
import { addressOf, type Envelope, type Headers } from '../broker/envelope.js';
import { Sender } from '../broker/sender.js';
import type { ConsumerSettings } from './consumer.options.js';
import { originOf } from './read-delivery.js';

type Copy = Pick<Envelope, 'body' | 'properties'>;

/**
 * Copies a delivery's body and properties. Those that would make the copy expire (`expiration`), reach other queues
 * (`CC`, `BCC`) or be refused (`userId`) are moved into set-aside headers.
 */
function directCopy({ content, properties }: Message, details: Headers): Copy {
  const { expiration, userId, headers: original, ...rest } = properties as Partial<Envelope['properties']>;
  const { CC: cc, BCC: bcc, ...headers } = original ?? {};
  const movedToHeaders = toSetAsideHeaders({ expiration, 'user-id': userId, cc, bcc });
  return { body: content, properties: { ...rest, headers: { ...headers, ...movedToHeaders, ...details } } };
}

function wrap(properties: Message['properties'], bodyBase64: string): string {
  try {
    return JSON.stringify({ properties, bodyBase64 });
  } catch {
    // Its headers are nested too deeply for JSON, and the body matters more.
    return JSON.stringify({ properties: { ...properties, headers: undefined }, bodyBase64 });
  }
}

/**
 * Wraps a delivery in JSON. This is for one whose headers cannot be sent again, as when ours do not fit beside them.
 */
function wrappedCopy({ content, properties }: Message, details: Headers): Copy {
  return {
    body: Buffer.from(wrap(properties, content.toString('base64'))),
    properties: { contentType: 'application/json', headers: { ...details, ...toSetAsideHeaders({ wrapped: true }) } },
  };
}

/** Copies unreadable deliveries to the side queue, `unreadableQueue`. */
export class SideQueue {
  // This has its own connection. A memory or disk alarm blocks a connection that publishes, which would also block the
  // acknowledgements that help to clear the alarm.
  private readonly sender: Sender;

  constructor(private readonly settings: ConsumerSettings) {
    this.sender = new Sender(settings, `side queue of ${settings.queue}`);
  }

  /** Resolves once the broker has confirmed the copy. */
  async keep(delivery: Message, reason: Error): Promise<SetAsideResult> {
    const { queue, unreadableQueue } = this.settings;
    const origin = originOf(delivery);
    const details = toSetAsideHeaders({
      reason: errorLine(reason),
      queue,
      exchange: origin.exchange,
      'routing-key': origin.routingKey,
      time: new Date().toISOString(),
    });
    try {
      await this.send(directCopy(delivery, details));
    } catch (error) {
      if (!(error instanceof PermanentError)) throw error;
      await this.send(wrappedCopy(delivery, details));
    }
    return { what: `A delivery from ${addressOf(origin)}`, where: unreadableQueue };
  }

  close(): Promise<void> {
    return this.sender.close();
  }

  private async send(copy: Copy): Promise<void> {
    const envelope: Envelope = { ...copy, exchange: '', routingKey: this.settings.unreadableQueue };
    const [outcome] = await this.sender.send([envelope], (same) => same);
    if (outcome?.status === 'rejected') throw outcome.reason;
  }
}
