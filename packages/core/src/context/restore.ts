import { AsyncResource } from 'node:async_hooks';
import { isPromise } from 'node:util/types';
import { metadataOrNone } from '../message/correlation-id.js';
import type { Metadata } from '../message/messages.js';
import type { StoredMessage } from '../message/records.js';
import { AsyncVariable } from '../support/async-variable.js';
import { errorLine } from '../support/describe-error.js';
import type { EventLog } from '../telemetry/event-log.js';
import type { ContextCarrier } from './carrier.js';
import { isCorrelation } from './correlation.js';
import { trustedPartOf } from './trust.js';
import { ignore } from '../support/ignore.js';

/** Rejects if `waiting` takes longer than an attempt may. */
export type TimeLimit = (waiting: Promise<unknown>) => Promise<unknown>;

type Enter = (next: () => Promise<unknown>) => unknown;

function commonEntries([first = {}, ...others]: readonly Metadata[]): Metadata {
  if (others.length === 0) return first;
  return Object.fromEntries(Object.entries(first).filter(([name, value]) => others.every((it) => it[name] === value)));
}

/** Runs handlers, publishers and deferred calls in the context that their messages carry. */
export class ContextRestorer {
  private readonly caller = new AsyncVariable<AsyncResource>();

  constructor(
    private readonly carriers: readonly ContextCarrier[],
    private readonly log: EventLog,
  ) {}

  /** Runs `work` inside each carrier, with the first outermost. A batch gets only what all its messages have. */
  run<Result>(messages: readonly StoredMessage[], limit: TimeLimit, work: () => Promise<Result>): Promise<Result> {
    const all = messages.map(metadataOrNone);
    const trusted = commonEntries(all.map(trustedPartOf));
    const only = messages.length === 1 ? messages[0] : undefined;
    const from = (index: number): Promise<Result> => {
      const carrier = this.carriers[index];
      if (!carrier) return work();
      const enter: Enter = isCorrelation(carrier)
        ? (next): unknown => carrier.restore(commonEntries(all), next, only?.messageId ?? only?.id)
        : (next): unknown => carrier.restore({ ...trusted }, next);
      return this.inside(`context[${index}].restore()`, enter, limit, () => from(index + 1));
    };
    return from(0);
  }

  /**
   * Gives `work` to `begin`, and makes sure that it runs in the present context. A store that waits for a connection
   * with callbacks may call it in the context of whoever freed that connection, who can be another tenant. A store that
   * keeps the context is left alone, because it may have added to it, as an ORM does for its transaction.
   */
  keepFor<Result>(
    work: (transaction: unknown) => Result,
    begin: (work: (transaction: unknown) => Result) => Result,
  ): Result {
    const caller = new AsyncResource('EventForge');
    return this.caller.run(caller, () =>
      begin((transaction) =>
        this.caller.getStore() === caller ? work(transaction) : caller.runInAsyncScope(work, undefined, transaction),
      ),
    );
  }

  /**
   * Until a carrier calls `next`, its failure is the attempt's. From then on only the work's outcome counts, because a
   * transaction may have committed.
   */
  private inside<Result>(name: string, enter: Enter, limit: TimeLimit, work: () => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      let working: Promise<Result> | undefined;
      let hasFailed = false;
      let stopWaiting: () => void = ignore;
      const next = (): Promise<Result | undefined> => {
        if (hasFailed) return Promise.resolve(undefined);
        if (!working) resolve((working = (async (): Promise<Result> => work())()));
        stopWaiting();
        return working;
      };
      const fail = (error: unknown): void => {
        hasFailed = true;
        stopWaiting();
        // eslint-disable-next-line @typescript-eslint/prefer-promise-reject-errors -- it is whatever the carrier threw
        reject(error);
      };
      const returned = (): void => {
        if (!working) fail(new Error(`${name} did not call next(), so the message was not processed.`));
      };
      const threw = (error: unknown): void => {
        const report = (): void => {
          this.log.limited('carrier', 'error', `${name} threw after next(), which is ignored. ${errorLine(error)}`);
        };
        if (working) working.then(report, ignore);
        else fail(error);
      };
      try {
        const result = enter(next);
        if (!isPromise(result)) {
          returned();
          return;
        }
        result.then(returned, threw);
        if (working) return;
        limit(new Promise<void>((stop) => (stopWaiting = stop))).catch((error: unknown) => {
          if (!working) fail(error);
        });
      } catch (error) {
        threw(error);
      }
    });
  }
}
