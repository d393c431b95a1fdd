import { toSetAsideHeaders, errorLine, type SetAside } from '../../../../kit/src/internal.js';
import { Status, statusOf, type CallOptions, type OutgoingMessage, type ReceivedMessage } from '../client.js';
import { fitsAsAttributes, isGoogleAttribute, MAX_MESSAGE_BYTES, sizeOf } from '../limits.js';
import { publishRequest } from '../publish-request.js';
import type { ConsumerSettings } from './consumer.options.js';

/** 255 characters stay within an attribute's limit at any width. */
const REASON = /^.{0,255}/su;

function ignoring<Fallback>(status: number, fallback: Fallback): (error: unknown) => Fallback {
  return (error) => {
    if (statusOf(error) !== status) throw error;
    return fallback;
  };
}

/** Pub/Sub acknowledges, and drops, what is published to a topic without a subscription. */
async function ensureSubscribed({ client, unreadableTopic, declare, timeoutMs }: ConsumerSettings): Promise<void> {
  const topic = client.topic(unreadableTopic);
  const gaxOpts: CallOptions = { timeout: timeoutMs, retry: null };
  const found = await topic.getSubscriptions({ gaxOpts, autoPaginate: false }).catch(ignoring(Status.notFound, null));
  if (found && found[0].length > 0) return;
  if (!declare) throw new Error(`Topic ${unreadableTopic} is missing or has no subscription. Create both.`);
  await topic.create(gaxOpts).catch(ignoring(Status.alreadyExists, null));
  // An empty policy never expires. By default a subscription that nobody reads is deleted after 31 days.
  const options = { gaxOpts, enableMessageOrdering: true, expirationPolicy: {} };
  // If the name is taken, it may be another topic's. If another replica has just made it, the next try finds it.
  await topic.createSubscription(unreadableTopic.replace('/topics/', '/subscriptions/'), options);
}

/** The same data and attributes, with notes where there is room for them. */
function copyOf({ id, data, attributes, orderingKey }: ReceivedMessage, from: string, reason: Error): OutgoingMessage {
  const own = Object.fromEntries(Object.entries(attributes).filter(([name]) => !isGoogleAttribute(name)));
  const details = toSetAsideHeaders({ reason: REASON.exec(errorLine(reason))?.[0] ?? '', subscription: from, id });
  const annotated = { ...own, ...details };
  const copy = { data, attributes: annotated, orderingKey };
  return fitsAsAttributes(annotated) && sizeOf(copy) <= MAX_MESSAGE_BYTES ? copy : { ...copy, attributes: own };
}

/** Keeps a message that the inbox cannot take. Resolves once Pub/Sub has the copy. */
export async function setAside(message: ReceivedMessage, reason: Error, settings: ConsumerSettings): Promise<SetAside> {
  const { client, subscription, unreadableTopic } = settings;
  await ensureSubscribed(settings);
  await publishRequest(client, unreadableTopic, [copyOf(message, subscription, reason)], settings);
  return { what: `Message ${message.id}`, where: unreadableTopic };
}
