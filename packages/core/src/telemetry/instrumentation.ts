import type { BatchWork } from '../message/batch.js';
import type { NewMessage, StoredMessage } from '../message/records.js';
import { errorLine } from '../support/describe-error.js';
import type { EventLog } from './event-log.js';
import type { Enter, Failures, Probe, Scope, Telemetry, WatchedBox, WriteResult } from './telemetry.js';

/**
 * Lets a box's telemetry integrations watch its writes and attempts. Whatever an integration does or throws, the work
 * runs exactly once and has the same result.
 */
export class Probes {
  private readonly probes: readonly Probe[];

  constructor(
    telemetry: readonly Telemetry[],
    box: WatchedBox,
    metadataBytes: number,
    private readonly log: EventLog,
  ) {
    this.probes = this.each(telemetry, (one) => one.attach(box, metadataBytes));
  }

  write(
    given: readonly NewMessage[],
    store: (messages: readonly NewMessage[]) => Promise<WriteResult>,
  ): Promise<WriteResult> {
    let messages = given;
    const scopes = this.each(this.probes, (probe) => {
      const scope = probe.write(messages);
      messages = scope.messages ?? messages;
      return scope;
    });
    return this.within(scopes, () => store(messages));
  }

  /**
   * Wraps `work` so that each call is watched. A message that cannot be decoded shows as an attempt that failed at
   * once.
   */
  watch<Message>(
    work: BatchWork<Message>,
    failuresOf: (stored: StoredMessage) => number,
    handler?: string,
  ): BatchWork<Message> {
    const begin = (messages: readonly StoredMessage[]): Scope<Failures>[] => {
      const attempt = messages.reduce((most, stored) => Math.max(most, failuresOf(stored)), 0) + 1;
      return this.each(this.probes, (probe) => probe.attempt({ messages, handler, attempt }));
    };
    return {
      ...work,
      open: (stored) => {
        const unopened = (error: unknown): never => this.fail(begin([stored]), error);
        try {
          const message = work.open(stored);
          return message instanceof Promise ? message.catch(unopened) : message;
        } catch (error) {
          return unopened(error);
        }
      },
      call: (items) => this.within(begin(items.map(({ stored }) => stored)), () => work.call(items)),
    };
  }

  /** Runs `work` in the async contexts of the scopes, and then tells each scope how it ended. */
  private async within<Result>(scopes: readonly Scope<Result>[], work: () => Promise<Result>): Promise<Result> {
    const enters = scopes.flatMap(({ enter }) => enter ?? []);
    try {
      const result = await this.inside(enters, work);
      this.each(scopes, (scope) => scope.end(result));
      return result;
    } catch (error) {
      return this.fail(scopes, error);
    }
  }

  private fail(scopes: readonly Scope<never>[], error: unknown): never {
    this.each(scopes, (scope) => scope.fail(error));
    throw error;
  }

  /** Runs `work` inside each `enter` in turn. It runs once, even if an `enter` throws, skips it or calls it twice. */
  private inside<Result>([enter, ...rest]: readonly Enter[], work: () => Result): Result {
    if (!enter) return work();
    let ending: { readonly result: Result } | { readonly error: unknown } | undefined;
    const once = (): NonNullable<typeof ending> => {
      try {
        return (ending ??= { result: this.inside(rest, work) });
      } catch (error) {
        return (ending = { error });
      }
    };
    this.each([enter], () => enter(once));
    const ended = once();
    if ('error' in ended) throw ended.error;
    return ended.result;
  }

  /** Calls `call` for each item, logs any errors, and returns the results of the calls that succeeded. */
  private each<Item, Result>(items: readonly Item[], call: (item: Item) => Result): Result[] {
    const results: Result[] = [];
    for (const item of items) {
      try {
        results.push(call(item));
      } catch (error) {
        this.log.limited('telemetry', 'error', `Telemetry failed; messages are not affected. ${errorLine(error)}`);
      }
    }
    return results;
  }
}
