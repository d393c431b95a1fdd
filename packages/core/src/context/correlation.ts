import { AsyncLocalStorage } from 'node:async_hooks';
import { v7 as uuidV7 } from 'uuid';
import { callable, optional, readOptions, section } from '../config/readers.js';
import { CAUSATION_ID, CORRELATION_ID, correlationIdOf } from '../message/correlation-id.js';
import type { Metadata } from '../message/messages.js';
import { AsyncVariable } from '../support/async-variable.js';
import { sharedBy } from '../support/shared-by.js';
import type { ContextCarrier } from './carrier.js';

/** The options of `correlation`. */
export interface CorrelationOptions {
  /**
   * Names a conversation that a write begins, for example after the HTTP request's id. By default, or if this returns
   * undefined, it has the id of its first message.
   */
  readonly id?: () => string | undefined;
}

/** What `correlation` returns. */
export interface CorrelationCarrier extends ContextCarrier {
  /** The correlation id of the message that the calling code is processing, if there is one. */
  currentId(): string | undefined;
}

/** What is being processed. A batch has no one message id, and has a correlation id only if its messages share it. */
interface Processing {
  readonly correlationId: string | undefined;
  readonly messageId: string | undefined;
}

const BRAND = Symbol.for('event-forge.correlation');
const readCorrelationOptions = section({ id: optional(callable<() => string | undefined>()) });

/** Unlike other carriers, this one is told the id of the message: the one that its sender gave it. */
export class Correlation implements CorrelationCarrier {
  readonly batchBy = [];
  readonly [BRAND] = true;
  // All instances share it, so that an inbox and an outbox continue one conversation even if each has its own.
  private readonly processing = sharedBy(AsyncLocalStorage, 'correlation', () => new AsyncVariable<Processing>());

  constructor(private readonly firstId: CorrelationOptions['id']) {}

  currentId(): string | undefined {
    return this.processing.getStore()?.correlationId;
  }

  capture(messageId = uuidV7(), given: Metadata = {}): Record<string, string | undefined> {
    const cause = this.processing.getStore();
    return {
      [CORRELATION_ID]: correlationIdOf(given) ?? cause?.correlationId ?? this.firstId?.() ?? messageId,
      // An `InboxPublisher` writes the very message that is being processed, which is not its own cause.
      [CAUSATION_ID]: given.causationid ?? (cause?.messageId === messageId ? undefined : cause?.messageId),
    };
  }

  restore<Result>(metadata: Metadata, next: () => Result, messageId?: string): Result {
    return this.processing.run({ correlationId: correlationIdOf(metadata) ?? messageId, messageId }, next);
  }
}

export const isCorrelation = (carrier: ContextCarrier): carrier is Correlation => BRAND in carrier;

/**
 * A carrier that gives each message the metadata `correlationId`, which is the same throughout a chain of messages, and
 * `causationId`, which is the id of the message whose processing wrote this one.
 *
 * @example InboxOutboxModule.forRoot({ context: correlation(), outbox, inbox })
 */
export function correlation(options?: CorrelationOptions): CorrelationCarrier {
  return new Correlation(readOptions(readCorrelationOptions, options, 'correlation').id);
}
