import { AsyncResource } from 'node:async_hooks';
import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import { defer, mergeAll, NEVER, Subject, takeUntil, type Observable } from 'rxjs';
import { runToEnd } from '../../../../core/src/internal.js';

export interface Interception {
  readonly interceptors: readonly NestInterceptor[];
  readonly context: ExecutionContext;
  readonly abortable: { readonly signal: AbortSignal };
  /** Whether the handler may be called again after it has failed, as `retry()` does. */
  readonly mayRepeat: boolean;
  /** Runs the pipes and the handler. */
  readonly call: () => Promise<unknown>;
  /** Chooses the error that counts, when the interceptors have thrown one in place of the handler's. */
  readonly choose: (original: unknown, replacement: unknown) => unknown;
}

type Settled = PromiseSettledResult<unknown>;

const settle = async (work: unknown): Promise<Settled> => (await Promise.allSettled([work]))[0];

function chainOf(
  interceptors: readonly NestInterceptor[],
  context: ExecutionContext,
  call: () => Promise<unknown> | Observable<never>,
): CallHandler {
  // An interceptor may call `handle()` in an async context of its own, which has ended by the time of the subscription.
  const last: CallHandler = { handle: () => defer(AsyncResource.bind(call)) };
  return interceptors.reduceRight<CallHandler>(
    (next, interceptor) => ({
      handle: () => defer(AsyncResource.bind(async () => interceptor.intercept(context, next))).pipe(mergeAll()),
    }),
    last,
  );
}

/**
 * Calls a handler through its interceptors. It succeeds only if both the handler and the interceptors have, and returns
 * the handler's own result. It waits for the handler even if they do not, so that the transaction cannot end under it.
 */
export async function intercept(interception: Interception): Promise<unknown> {
  const { interceptors, context, abortable, mayRepeat, call, choose } = interception;
  const calledAgain = new Subject<void>();
  const state: { latest?: Promise<Settled>; failed: boolean; ended: boolean; cutShort: boolean } = {
    failed: false,
    ended: false,
    cutShort: false,
  };
  const callOnce = (): Promise<unknown> | Observable<never> => {
    if (state.ended) return NEVER;
    if (state.latest && !(mayRepeat && state.failed)) {
      // An error would not do, because `retry()` would answer it with the next call, for ever.
      state.cutShort = true;
      calledAgain.next();
      return NEVER;
    }
    state.failed = false;
    const running = call();
    running.catch(() => (state.failed = true));
    state.latest = settle(running);
    return running;
  };

  const chain = chainOf(interceptors, context, callOnce).handle().pipe(takeUntil(calledAgain));
  const around = await settle(runToEnd(chain, abortable));
  state.ended = true;
  const own = await state.latest;

  if (around.status === 'rejected')
    throw own?.status === 'rejected' ? choose(own.reason, around.reason) : around.reason;
  if (own?.status === 'rejected') throw own.reason;
  if (own && !state.cutShort) return own.value;
  const names = interceptors.map(({ constructor }) => constructor.name).join(', ');
  throw new Error(
    own
      ? `An interceptor (${names}) tried to call the handler twice. Subscribe to next.handle() only once.`
      : `An interceptor (${names}) ended without calling the handler, so the message is not done. Return next.handle().`,
  );
}
