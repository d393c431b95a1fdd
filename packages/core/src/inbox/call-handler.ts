import type { BoxContext } from '../engine/context.js';
import type { Lease } from '../engine/leasing/lease.js';
import { anyMayExpire, callUnexpired } from '../engine/running/expiry.js';
import { runMiddleware } from '../engine/running/middleware.js';
import { DestinationUnavailableError, LeaseLostError, StoreUnavailableError } from '../errors.js';
import { failuresIn, type Failures, type Item } from '../message/batch.js';
import type { InboxMessage } from '../message/messages.js';
import type { MarkRequest } from '../store/requests.js';
import { runToEnd } from '../support/run-to-end.js';
import { withAmbientTransaction } from '../writing/ambient-transaction.js';
import type { InboxMiddlewareContext } from './handler.js';
import type { RegisteredHandler } from './handler-registry.js';

export interface HandlerCall {
  readonly handler: RegisteredHandler;
  readonly items: readonly Item<InboxMessage>[];
  readonly marks: MarkRequest['messages'];
  readonly attempt: number;
  /** Rolls the transaction back even if the handler succeeds, for `rerunHandlers`. */
  readonly rollsBack?: boolean;
}

/**
 * Thrown to roll back the transaction of a batch handler that reported failures, because the transaction may hold
 * writes for the failed messages. A store that aborts on a conflict looks among its `errors` for a reason to run the
 * batch again.
 */
class PartialFailure extends AggregateError {
  constructor(readonly failures: Failures) {
    super(failures?.values() ?? [], 'Some messages of the batch failed.');
  }
}

/**
 * Calls a handler once. A transactional handler's writes commit together with its mark (the store's record that this
 * handler is done with these messages), or not at all.
 */
export function callHandler(context: BoxContext, lease: Lease, call: HandlerCall): Promise<Failures> {
  const { handler, items, marks } = call;
  const { store, middleware } = context;
  const {
    policy: { timeoutMs },
    rateLimit,
  } = handler.recipient;
  return lease.attempt(async (attempt) => {
    const { signal } = attempt;
    const invokeWith = async (transaction: unknown, called = items): Promise<Failures> => {
      const messages = called.map(({ message }) => message);
      const run = handler.call;
      try {
        const input = handler.batch ? [...messages] : messages[0];
        const given = { transaction, attempt: call.attempt, signal };
        const result = await (middleware
          ? runMiddleware(
              {
                path: 'inbox.middleware',
                middleware,
                messages,
                context: { ...given, handler: handler.name, messages: [...messages] } satisfies InboxMiddlewareContext,
                attempt,
                log: context.reporter.log,
              },
              () => run(input, given),
            )
          : runToEnd(run(input, given), attempt));
        return handler.batch && failuresIn(result, messages.length);
      } catch (error) {
        // It may be another database than the inbox's, so it is reported as an outage of this handler.
        if (!(error instanceof StoreUnavailableError)) throw error;
        throw new DestinationUnavailableError('A store that the handler uses is unavailable.', { cause: error });
      }
    };
    const mayExpire = anyMayExpire(items);
    const invoke = mayExpire
      ? (transaction: unknown): Promise<Failures> =>
          callUnexpired(lease, items, (unexpired) => invokeWith(transaction, unexpired))
      : invokeWith;
    // The permit is taken last, so that calls which have waited for a connection do not all start at once.
    const start = <Result>(work: () => Promise<Result>): Promise<Result> =>
      rateLimit?.take().then(() => attempt.run(timeoutMs, work)) ?? attempt.run(timeoutMs, work);
    if (!handler.transactional) return start(() => invoke(undefined));

    const state = { handled: false };
    const watched = context.dualWrites?.watch(invoke, handler.name) ?? invoke;
    const work = async (transaction: unknown): Promise<void> => {
      // A store that aborts on a conflict runs this again.
      state.handled = false;
      const failures = await withAmbientTransaction(store, transaction, () => watched(transaction));
      if (failures || call.rollsBack) throw new PartialFailure(failures);
      state.handled = true;
    };
    const mark = { queue: lease.queue, request: { token: lease.token, handler: handler.name, messages: marks } };
    try {
      // The timeout starts inside the transaction, so that waiting for a connection does not count against the handler.
      if (mayExpire && items.length > 1) {
        // Which of them the handler gets is known only inside the transaction, so the mark cannot go with the commit.
        await store.transaction(
          async (transaction) => {
            await start(() => work(transaction));
            const messages = marks.filter(({ seq }) => !lease.leftOut?.has(seq));
            await store.markHandled(mark.queue, { ...mark.request, messages }, transaction);
          },
          { signal, timeoutMs },
        );
      } else await store.transaction((transaction) => start(() => work(transaction)), { signal, timeoutMs, mark });
      return undefined;
    } catch (error) {
      if (isPartialFailure(error)) return error.failures;
      // If the store refuses the mark, the whole lease is lost. A LeaseLostError from the handler itself may be about
      // some other lease, so it counts only after the handler has succeeded.
      if (state.handled && error instanceof LeaseLostError) lease.interrupt(error);
      throw error;
    }
  });
}

/** User code can throw any value, and for some, such as a revoked proxy, `instanceof` itself throws. */
function isPartialFailure(error: unknown): error is PartialFailure {
  try {
    return error instanceof PartialFailure;
  } catch {
    return false;
  }
}
