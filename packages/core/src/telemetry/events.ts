import type { StoredMessage } from '../message/records.js';
import type { ErrorDetails } from '../support/describe-error.js';

interface AboutMessage {
  readonly id: string;
  readonly eventType: string;
  readonly destination: string;
  /** In an inbox, the sender's id for it. */
  readonly messageId?: string;
}

export function aboutMessage({ id, eventType, destination, messageId }: StoredMessage): AboutMessage {
  return messageId === null ? { id, eventType, destination } : { id, eventType, destination, messageId };
}

/** What is away: the store, a destination, or whatever one inbox handler depends on. */
export interface AboutOutage {
  readonly subject: 'store' | 'destination' | 'handler';
  readonly name: string;
}

/** What `events$` emits. An outcome is emitted once the store has it. Events never carry a payload. */
export type BoxEvent =
  | { readonly type: 'started' }
  | { readonly type: 'stopped' }
  | ({ readonly type: 'done' } & AboutMessage)
  | ({
      readonly type: 'retrying';
      readonly attempt: number;
      readonly delayMs: number;
      readonly errors: readonly ErrorDetails[];
    } & AboutMessage)
  | ({ readonly type: 'deferred'; readonly delayMs: number } & AboutMessage)
  | ({ readonly type: 'dead'; readonly attempt: number; readonly errors: readonly ErrorDetails[] } & AboutMessage)
  /** Its outcome here was discarded: another replica has taken it over. */
  | ({ readonly type: 'leaseLost' } & AboutMessage)
  /** A write was recognised as a repeat of message `id`. */
  | { readonly type: 'duplicate'; readonly id: string; readonly eventType: string }
  /** A message waits for a handler (this one, if named) or a codec that this replica does not have. */
  | { readonly type: 'unhandled'; readonly eventType: string; readonly handler?: string; readonly codec?: string }
  | ({ readonly type: 'unavailable'; readonly error: ErrorDetails } & AboutOutage)
  | ({ readonly type: 'recovered' } & AboutOutage)
  | { readonly type: 'swept'; readonly history: number; readonly deadLetters: number; readonly duplicates: number }
  /** Background work or a hook failed. Nothing is lost. */
  | { readonly type: 'error'; readonly during: string; readonly error: ErrorDetails };
