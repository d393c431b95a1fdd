import type { BatchWork } from '../message/batch.js';
import type { NewMessage, StoredMessage } from '../message/records.js';
import { errorLine } from '../support/describe-error.js';
import type { EventLog } from './event-log.js';
import type { BoxObserver, ContextRunner, Failures, Scope, Telemetry, WatchedBox, WriteResult } from './telemetry.js';

/**
 * Lets a box's telemetry integrations watch its writes and attempts. Whatever an integration does or throws, the work
 * runs exactly once and has the same result.
 */
export class Instrumentation {
  private readonly instrumentation: readonly BoxObserver[];

  constructor(
    telemetry: readonly Telemetry[],
    box: WatchedBox,
    metadataBytes: number,
    private readonly log: EventLog,
  ) {
    this.instrumentation = this.callEach(telemetry, (one) => one.attach(box, metadataBytes));
  }

  write(
    given: readonly NewMessage[],
    store: (messages: readonly NewMessage[]) => Promise<WriteResult>,
  ): Promise<WriteResult> {
    let messages = given;
    const scopes = this.callEach(this.instrumentation, (observer) => {
      const scope = observer.write(messages);
      messages = scope.messages ?? messages;
      return scope;
    });
    return this.runInScopes(scopes, () => store(messages));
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
      return this.callEach(this.instrumentation, (observer) => observer.attempt({ messages, handler, attempt }));
    };
    return {
      ...work,
      // A message that cannot be decoded is reported to the observers, which are the app's code.
      opensPlainly: false,
      open: (stored) => {
        const failToDecode = (error: unknown): never => this.fail(begin([stored]), error);
        try {
          const message = work.open(stored);
          return message instanceof Promise ? message.catch(failToDecode) : message;
        } catch (error) {
          return failToDecode(error);
        }
      },
      call: (items) => this.runInScopes(begin(items.map(({ stored }) => stored)), () => work.call(items)),
    };
  }

  /** Runs `work` in the async contexts of the scopes, and then tells each scope how it ended. */
  private async runInScopes<Result>(scopes: readonly Scope<Result>[], work: () => Promise<Result>): Promise<Result> {
    const enters = scopes.flatMap(({ enter }) => enter ?? []);
    try {
      const result = await this.enterAll(enters, work);
      this.callEach(scopes, (scope) => scope.end(result));
      return result;
    } catch (error) {
      return this.fail(scopes, error);
    }
  }

  private fail(scopes: readonly Scope<never>[], error: unknown): never {
    this.callEach(scopes, (scope) => scope.fail(error));
    throw error;
  }

  /** Runs `work` inside each `enter` in turn. It runs once, even if an `enter` throws, skips it or calls it twice. */
  private enterAll<Result>([enter, ...rest]: readonly ContextRunner[], work: () => Result): Result {
    if (!enter) return work();
    let ending: { readonly result: Result } | { readonly error: unknown } | undefined;
    const once = (): NonNullable<typeof ending> => {
      try {
        return (ending ??= { result: this.enterAll(rest, work) });
      } catch (error) {
        return (ending = { error });
      }
    };
    this.callEach([enter], () => enter(once));
    const ended = once();
    if ('error' in ended) throw ended.error;
    return ended.result;
  }

  /** Calls `call` for each item, logs any errors, and returns the results of the calls that succeeded. */
  private callEach<Item, Result>(items: readonly Item[], call: (item: Item) => Result): Result[] {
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
