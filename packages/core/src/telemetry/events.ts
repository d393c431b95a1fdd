import { correlationIdOf, metadataOrNone } from '../message/correlation-id.js';
import type { StoredMessage } from '../message/records.js';
import type { ErrorDetails } from '../support/describe-error.js';

interface AboutMessage {
  readonly id: string;
  readonly eventType: string;
  readonly destination: string;
  /** In an inbox, the id that the sender gave the message. */
  readonly messageId?: string;
}

export function aboutMessage({ id, eventType, destination, messageId }: StoredMessage): AboutMessage {
  return messageId === null ? { id, eventType, destination } : { id, eventType, destination, messageId };
}

/** Says whose message it is, in reports of its failure. */
export function contextOf(stored: StoredMessage | undefined): { tenant?: string; correlationId?: string } {
  const tenant = stored?.tenant;
  const correlationId = stored && correlationIdOf(metadataOrNone(stored));
  return { ...(tenant && { tenant }), ...(correlationId && { correlationId }) };
}

/** Names what is unavailable: the store, a destination, or something that one inbox handler depends on. */
export interface AboutOutage {
  readonly subject: 'store' | 'destination' | 'handler';
  readonly name: string;
}

/** An event that `events$` emits. An outcome is emitted once it is saved in the store. Events never carry a payload. */
export type BoxEvent =
  | { readonly type: 'started' }
  | { readonly type: 'stopped' }
  | ({ readonly type: 'done' } & AboutMessage)
  /** The message reached its expiry, and has left the box without being delivered. */
  | ({ readonly type: 'expired' } & AboutMessage)
  | ({
      readonly type: 'retrying';
      readonly attempt: number;
      readonly delayMs: number;
      readonly errors: readonly ErrorDetails[];
    } & AboutMessage)
  | ({ readonly type: 'deferred'; readonly delayMs: number } & AboutMessage)
  | ({ readonly type: 'dead'; readonly attempt: number; readonly errors: readonly ErrorDetails[] } & AboutMessage)
  /** This replica's outcome for the message was discarded, because another replica has taken the message over. */
  | ({ readonly type: 'leaseLost' } & AboutMessage)
  /** A write was recognised as a duplicate of the message with this `id`. */
  | { readonly type: 'duplicate'; readonly id: string; readonly eventType: string }
  /**
   * A message is waiting for a handler, a codec or a schema version that this replica does not have. `handler`, `codec`
   * or `schemaVersion` may name it.
   */
  | {
      readonly type: 'unhandled';
      readonly eventType: string;
      readonly handler?: string;
      readonly codec?: string;
      readonly schemaVersion?: string;
    }
  | ({ readonly type: 'unavailable'; readonly error: ErrorDetails } & AboutOutage)
  | ({ readonly type: 'recovered' } & AboutOutage)
  | { readonly type: 'swept'; readonly history: number; readonly deadLetters: number; readonly duplicates: number }
  /** Background work or a hook failed. No message is lost. */
  | { readonly type: 'error'; readonly during: string; readonly error: ErrorDetails };
