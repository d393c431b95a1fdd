import { errorLine, toSetAsideHeaders, type SetAsideResult } from '../../../../kit/src/internal.js';
import { Status, statusOf, type CallOptions, type OutgoingMessage, type ReceivedMessage } from '../client.js';
import { fitsAsAttributes, isGoogleAttribute, MAX_MESSAGE_BYTES, sizeOf } from '../limits.js';
import { publishRequest } from '../publish-request.js';
import type { ConsumerSettings } from './consumer.options.js';

/** Shortens the reason to 255 characters, which fit an attribute's 1024 bytes even if each takes four. */
const REASON = /^.{0,255}/su;

function ignoring<Fallback>(status: number, fallback: Fallback): (error: unknown) => Fallback {
  return (error) => {
    if (statusOf(error) !== status) throw error;
    return fallback;
  };
}

/** Makes sure that `unreadableTopic` has a subscription. Without one, Pub/Sub would accept the copy and drop it. */
async function ensureSubscribed({ client, unreadableTopic, declare, timeoutMs }: ConsumerSettings): Promise<void> {
  const topic = client.topic(unreadableTopic);
  const gaxOpts: CallOptions = { timeout: timeoutMs, retry: null };
  const found = await topic.getSubscriptions({ gaxOpts, autoPaginate: false }).catch(ignoring(Status.notFound, null));
  if (found && found[0].length > 0) return;
  if (!declare) throw new Error(`Topic ${unreadableTopic} is missing or has no subscription. Create both.`);
  await topic.create(gaxOpts).catch(ignoring(Status.alreadyExists, null));
  // An empty expiration policy means never. By default Pub/Sub deletes a subscription that is unused for 31 days.
  const options = { gaxOpts, enableMessageOrdering: true, expirationPolicy: {} };
  // "Already exists" is not ignored, because the subscription may belong to another topic. If another replica has just
  // created it, the next try finds it.
  await topic.createSubscription(unreadableTopic.replace('/topics/', '/subscriptions/'), options);
}

/** Copies the data and the attributes, and adds the reason and the origin if they fit. */
function copyOf({ id, data, attributes, orderingKey }: ReceivedMessage, from: string, reason: Error): OutgoingMessage {
  const own = Object.fromEntries(Object.entries(attributes).filter(([name]) => !isGoogleAttribute(name)));
  const details = toSetAsideHeaders({ reason: REASON.exec(errorLine(reason))?.[0] ?? '', subscription: from, id });
  const annotated = { ...own, ...details };
  const copy = { data, attributes: annotated, orderingKey };
  return fitsAsAttributes(annotated) && sizeOf(copy) <= MAX_MESSAGE_BYTES ? copy : { ...copy, attributes: own };
}

/** Copies an unreadable message to `unreadableTopic`. Resolves once Pub/Sub has the copy. */
export async function setAside(
  message: ReceivedMessage,
  reason: Error,
  settings: ConsumerSettings,
): Promise<SetAsideResult> {
  const { client, subscription, unreadableTopic } = settings;
  await ensureSubscribed(settings);
  await publishRequest(client, unreadableTopic, [copyOf(message, subscription, reason)], settings);
  return { what: `Message ${message.id}`, where: unreadableTopic };
}
