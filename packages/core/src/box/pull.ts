import { MAX_DELAY_MS, MAX_NAME_BYTES, readLeaseSeconds } from '../config/box-config.js';
import { DEFAULT_NAME, readName } from '../config/names.js';
import { integer, isRecord, number, oneOrMore, optional, section, text } from '../config/readers.js';
import { claimFrom } from '../engine/leasing/claim.js';
import type { BoxContext } from '../engine/context.js';
import { dueByExpiry, expiredOutcome, hasExpired, hasExpiry } from '../engine/running/expiry.js';
import { deferral, failureOf } from '../engine/running/retry-policy.js';
import { InvalidInputError, LeaseLostError } from '../errors.js';
import type { InboxMessage, Message as CommonMessage, OutboxMessage } from '../message/messages.js';
import type { StoredMessage } from '../message/records.js';
import { namesBookmark } from '../queries/bookmarks.js';
import { requireTransactions } from '../store/capabilities.js';
import type { ClaimRequest, ClaimResult, Outcome, Queue } from '../store/requests.js';
import { sharedBy } from '../support/shared-by.js';
import { ambientTransaction } from '../writing/ambient-transaction.js';

/** Which messages `claim` takes, and for how long. */
export interface ClaimOptions {
  /**
   * Claims only the message with this id, even if it is not due. Nothing is claimed if it is a dead letter, is in
   * flight, is paused, waits behind an earlier message of its key, or is suspected of crashing the process.
   */
  readonly id?: string;
  /** The event types or patterns to claim. By default, all types are claimed. */
  readonly eventType?: string | readonly string[];
  /** The most messages to claim. At most one message of each key is claimed. Default 1. */
  readonly limit?: number;
  /** How long the lease lasts. It is not renewed unless you call `extend`. Default `config.leaseSeconds`. */
  readonly leaseSeconds?: number;
  /** The outbox destination to claim from. Default `default`. */
  readonly destination?: string;
}

/**
 * A message that you have claimed. It is yours until you settle it, or until its lease expires and another claim takes
 * it over. After that, the methods that change it throw `LeaseLostError`.
 */
export interface ClaimedMessage<Message extends CommonMessage = OutboxMessage | InboxMessage> {
  /** The decoded message, as a publisher or handler would get it. */
  readonly message: Message;
  /** The number of this attempt, counting from 1. */
  readonly attempt: number;
  /** Makes the lease expire this many seconds from now. Messages that were claimed together share one lease. */
  extend(leaseSeconds?: number): Promise<void>;
  /**
   * Whether the message is still yours. The answer can be out of date as soon as you have it. To be sure that your
   * writes commit only while you hold the message, use `complete(transaction)`.
   */
  isHeld(): Promise<boolean>;
  /**
   * Settles the message as done. If you pass a transaction, or call this inside `withTransaction`, the message is done
   * if and only if that transaction commits.
   */
  complete(transaction?: unknown): Promise<void>;
  /** Settles the message as if a handler had thrown this error. */
  fail(error: unknown): Promise<void>;
  /** Makes the message due again after `delayMs`. It uses no attempt. */
  defer(delayMs: number): Promise<void>;
  /** Gives the message back, so that it can be claimed again at once. It uses no attempt. */
  release(): Promise<void>;
}

const MAX_REMEMBERED_TURNS = 1000;

const readOptions = section({
  id: optional(text(MAX_NAME_BYTES)),
  eventType: optional(oneOrMore(text(MAX_NAME_BYTES))),
  limit: optional(integer(1, 10_000), 1),
  leaseSeconds: optional(readLeaseSeconds),
  destination: optional(readName, DEFAULT_NAME),
});

/** Builds the methods of one `ClaimedMessage`. */
function claimedMessageMethods(
  context: BoxContext,
  queue: Queue,
  token: string,
  stored: StoredMessage,
  claimedAt: number,
): Omit<ClaimedMessage<never>, 'message'> {
  const { store, box, reporter, settings: policy } = context;
  const receivedAt = performance.now();
  const storeNow = (): number => Math.floor(claimedAt + performance.now() - receivedAt);
  const { seq, id, attempts } = stored;
  const save = async (outcome: Outcome): Promise<boolean> => {
    const { refused, rewindTo } = await store.settle(queue, [{ token, outcomes: [outcome] }]);
    if (rewindTo !== null || outcome.kind === 'retry' || outcome.kind === 'defer') context.announce();
    return refused.length === 0;
  };
  let settled = false;
  const settle = async (given: Outcome): Promise<void> => {
    if (settled) throw new LeaseLostError();
    const outcome = dueByExpiry(given, stored, { storeNow });
    const accepted = await save(outcome);
    settled = true;
    reporter.settled(stored, outcome, !accepted);
    if (!accepted) throw new LeaseLostError();
  };
  const renew = async (leaseMs: number): Promise<boolean> =>
    !settled && (await store.renew({ ...queue, leaseMs }, [token])).length > 0;
  const isStored = async (): Promise<boolean> =>
    (await store.find(box, { ids: [id] }, { after: seq - 1, limit: 1 }))[0]?.seq === seq;

  return {
    attempt: attempts + 1,
    async extend(leaseSeconds = queue.leaseMs / 1000): Promise<void> {
      if (!(await renew(readLeaseSeconds(leaseSeconds, 'leaseSeconds') * 1000))) throw new LeaseLostError();
    },
    // Settling a message that is still stored as 'marked' changes nothing, but is refused if the lease is gone. That
    // makes it a test of the lease that does not extend it.
    isHeld: async () => !settled && (await save({ kind: 'marked', seq })) && (await isStored()),
    async complete(given): Promise<void> {
      const transaction = given ?? ambientTransaction(store);
      if (transaction === undefined) return settle({ kind: 'done', seq });
      requireTransactions(store, 'complete(transaction)', 'Call complete() once your transaction has committed.');
      await store.markHandled(
        queue,
        { token, handler: null, messages: [{ seq, handlers: [], last: true }] },
        transaction,
      );
      const freeKey = async (): Promise<void> => {
        await save({ kind: 'marked', seq });
        if (settled || (await isStored())) return;
        settled = true;
        reporter.settled(stored, { kind: 'marked', seq }, false);
      };
      store.afterTransaction(transaction, () => {
        freeKey().catch((error: unknown) => {
          reporter.failed('Freeing the key of a completed message', error);
        });
      });
    },
    fail: (error) => settle(failureOf(context, { error, message: stored, policy, now: storeNow() })),
    defer: async (delayMs) => settle(deferral(seq, number(0, MAX_DELAY_MS)(delayMs, 'delayMs'))),
    release: () => settle({ kind: 'release', seq, tried: true }),
  };
}

/** Keeps whose turn it is among the tenants, for the selections that were claimed most recently. */
function remember(turns: Map<string, string>, selection: string, tenantTurn: string): void {
  turns.delete(selection);
  const [oldest = ''] = turns.set(selection, tenantTurn).keys();
  if (turns.size > MAX_REMEMBERED_TURNS) turns.delete(oldest);
}

/** Claims repeatedly until it reaches the limit on messages or bytes, or the store has no more. */
async function claimSome(context: BoxContext, queue: Queue, request: Partial<ClaimRequest>): Promise<ClaimResult[]> {
  const results: ClaimResult[] = [];
  const turns = sharedBy(context, 'tenant-turns', () => new Map<string, string>());
  const selection = JSON.stringify([queue.destination, request.types]);
  let limit = request.limit ?? 1;
  let bytes = context.settings.batchBytes;
  for (let more = true; more && limit > 0 && bytes > 0;) {
    const tenantTurn = turns.get(selection);
    const result = await claimFrom(context, queue, { ...request, limit, tenantTurn, headsOnly: true });
    if (result.tenantTurn !== undefined) remember(turns, selection, result.tenantTurn);
    results.push(result);
    limit -= result.messages.length;
    for (const { body } of result.messages) bytes -= body.length;
    more = result.more;
  }
  return results;
}

/** Settles the expired messages of a claim, and resolves to the others. */
async function withoutExpired(
  context: BoxContext,
  queue: Queue,
  token: string,
  { messages, now }: Pick<ClaimResult, 'messages' | 'now'>,
): Promise<readonly StoredMessage[]> {
  const isExpired = (message: StoredMessage): boolean => hasExpired(message, { storeNow: () => now });
  const expired = messages.filter(isExpired);
  if (expired.length === 0) return messages;
  const outcomes = expired.map(({ seq }) => expiredOutcome(seq));
  const { refused, rewindTo } = await context.store.settle(queue, [{ token, outcomes }]);
  if (rewindTo !== null) context.announce();
  for (const message of expired)
    context.reporter.settled(message, expiredOutcome(message.seq), refused.includes(message.seq));
  return messages.filter((message) => !isExpired(message));
}

/** Implements `claim()`. No dispatcher is involved: the caller processes the messages and extends their lease. */
export async function pull<Message extends CommonMessage>(
  context: BoxContext,
  options: unknown,
  decode: (stored: StoredMessage) => Message | Promise<Message>,
  dueBy?: number,
): Promise<ClaimedMessage<Message>[]> {
  const { id, eventType, limit, leaseSeconds, destination } = readOptions(options, 'options');
  if (id === undefined && isRecord(options) && 'id' in options) {
    throw new InvalidInputError('options.id', 'is undefined. Give it a value, or leave it out to claim any message.');
  }
  if (id !== undefined && namesBookmark(context.box, destination, id)) return [];
  await context.ready();
  const queue = { ...context.box, destination, leaseMs: (leaseSeconds ?? context.settings.leaseSeconds) * 1000 };
  const types = eventType?.map((pattern) => ({ pattern, source: null }));

  // A suspect is claimed alone, so that no other message is blamed if the process dies again.
  const single = await claimFrom(context, queue, { types, limit: 1, only: id === undefined ? 'suspect' : { id } });
  const isAll = single.token !== null || id !== undefined;
  const results = isAll ? [single] : await claimSome(context, queue, { types, limit, dueBy });

  const claimed: ClaimedMessage<Message>[] = [];
  for (const { token, messages, now } of results) {
    if (token === null) continue;
    const wanted = messages.some(hasExpiry) ? await withoutExpired(context, queue, token, { messages, now }) : messages;
    for (const stored of wanted) {
      const methods = claimedMessageMethods(context, queue, token, stored, now);
      try {
        claimed.push({ message: await decode(stored), ...methods });
      } catch (error) {
        await methods.fail(error);
      }
    }
  }
  // An empty result must mean that nothing is due, so claim again if every message was expired or unreadable. `dueBy`
  // keeps the messages that were just deferred for a missing codec from being claimed again in an endless loop.
  return id === undefined && claimed.length === 0 && results.some(({ token }) => token !== null)
    ? pull(context, options, decode, dueBy ?? results[0]?.now)
    : claimed;
}
