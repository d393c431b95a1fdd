import type { MarkRequest, Queue, Settlement, WriteRequest } from '../../../../kit/src/internal.js';
import { jsonLiteral, textLiteral } from './statements.js';

/** Writes a list of `seq` values as an array literal, which the SQL fragment `seqsOf` reads. */
const seqsLiteral = (seqs: readonly number[]): string | undefined => (seqs.length > 0 ? `{${seqs.join()}}` : undefined);

/**
 * Builds the arguments of the `write` function. The SQL tests whether an argument is present, so those that are false
 * or null are left out.
 */
export function encodeWrite(box: string, request: WriteRequest): { args: object; bodies: Buffer } {
  const rows: object[] = [];
  const repeatKeys: [number, string, string][] = [];
  let start = 0;
  request.messages.forEach((message, index) => {
    if (message.repeatKey !== null) repeatKeys.push([index, message.id, message.repeatKey]);
    for (const destination of message.destinations) {
      rows.push({
        index,
        destination,
        id: message.id,
        eventType: message.eventType,
        key: message.key ?? undefined,
        aggregateType: message.aggregateType ?? undefined,
        aggregateId: message.aggregateId ?? undefined,
        source: message.source ?? undefined,
        messageId: message.messageId ?? undefined,
        idempotencyKey: message.idempotencyKey ?? undefined,
        collapseKey: message.collapseKey ?? undefined,
        tenant: message.tenant ?? undefined,
        priority: message.priority,
        maxRetries: message.maxRetries ?? undefined,
        metadata: message.metadata ?? undefined,
        contentType: message.contentType,
        schemaVersion: message.schemaVersion ?? undefined,
        createdAt: message.createdAt?.getTime(),
        scheduledAt: message.scheduledAt?.getTime(),
        delayMs: message.delayMs ?? undefined,
        expiresAt: message.expiresAt?.getTime(),
        expiresInMs: message.expiresInMs ?? undefined,
        writtenAt: message.writtenAt?.getTime(),
        start,
        length: message.body.length,
      });
    }
    start += message.body.length;
  });
  const { repeatWindowMs, onRepeat, lockKeys } = request;
  return {
    args: {
      box,
      rows,
      ...(lockKeys && { lockKeys }),
      ...(repeatKeys.length > 0 && { repeatKeys, repeatWindowMs, onRepeat }),
    },
    bodies: Buffer.concat(request.messages.map(({ body }) => body)),
  };
}

/**
 * Builds one settlement for the `settle` function. Outcomes without details are sent as lists of `seq`. `kept` has the
 * ones with details, which all leave their message in the box.
 */
export function encodeSettlement({ token, outcomes }: Settlement): object {
  const lists: Record<'done' | 'marked' | 'expired' | 'release' | 'tried', number[]> = {
    done: [],
    marked: [],
    expired: [],
    release: [],
    tried: [],
  };
  const kept: object[] = [];
  for (const outcome of outcomes) {
    if (outcome.kind === 'retry' || outcome.kind === 'dead' || outcome.kind === 'defer') kept.push(outcome);
    else lists[outcome.kind].push(outcome.seq);
    if (outcome.kind === 'done' && outcome.expired) lists.expired.push(outcome.seq);
    if (outcome.kind === 'release' && outcome.tried) lists.tried.push(outcome.seq);
  }
  const { done, marked, expired, release, tried } = lists;
  return {
    token,
    kept,
    // In the order that most leases have, so that the server sees at a glance when a whole lease is done.
    done: seqsLiteral(done.sort((a, b) => a - b)),
    marked: seqsLiteral(marked),
    expired: seqsLiteral(expired),
    released: seqsLiteral(release),
    tried: seqsLiteral(tried),
  };
}

/**
 * Makes a `markStatement` run as `role`, whichever role the transaction has switched to. The procedure then restores the
 * transaction's role, so that deferred triggers and the app's commit hooks get no more rights than it had.
 */
export const asRole = (role: string, statement: string): string =>
  `select set_config('event_forge.role', current_setting('role'), true); set local role "${role.replaceAll('"', '""')}"; ${statement}`;

/** The statement that records, in a handler's transaction, that the handler is done with these messages. */
export function markStatement(s: string, queue: Queue, { token, handler, messages }: MarkRequest): string {
  const { box, destination, keepHistory } = queue;
  const seqsOf = (some: typeof messages): string | undefined => seqsLiteral(some.map(({ seq }) => seq));
  // A message that is deleted and not kept in the history needs no record of who handled it, so the procedure can take
  // its fast path. A pulled message (no handler) never does, because others may have been merged into it.
  const recorded = messages.filter(({ last }) => keepHistory || !last);
  const rest =
    recorded.length > 0 || handler === null
      ? jsonLiteral({ keepHistory, recorded, last: seqsOf(messages.filter(({ last }) => last)) })
      : 'null';
  const args = [box, destination, token, handler, seqsOf(messages) ?? '{}'];
  return `call ${s}.mark_messages(${args.map((arg) => (arg === null ? 'null' : textLiteral(arg))).join()}, ${rest})`;
}
