import { show } from '../config/readers.js';
import { CAUSATION_ID, CORRELATION_ID, metadataOrNone } from '../message/correlation-id.js';
import type { Metadata } from '../message/messages.js';
import type { StoredMessage } from '../message/records.js';
import type { EventLog } from '../telemetry/event-log.js';
import type { ContextCarrier } from './carrier.js';
import { TRUSTED_NAMES, trustedPartOf } from './trust.js';

const CORRELATION_NAMES = [CORRELATION_ID, CAUSATION_ID];
/** These differ from message to message, and say nothing about whose message it is. */
const PER_MESSAGE = new Set([...CORRELATION_NAMES, 'correlationid', 'causationid', 'traceparent', 'tracestate']);
/** After this many messages in a row have been kept apart from all others, batching counts as defeated. */
const LONELY_MESSAGES = 20;

interface Signature {
  readonly entries: Metadata;
  readonly text: string;
}

/** Decides which messages have the same context, so that one call or one merged message can stand for them all. */
export class SameContext {
  /** The names that have to be equal. It is undefined if some carrier does not say, and so all do. */
  private readonly names: ReadonlySet<string> | undefined;
  private readonly signatures = new WeakMap<StoredMessage, Signature>();
  private lonely = 0;
  private lastFirst = '';

  constructor(
    carriers: readonly ContextCarrier[],
    private readonly log: EventLog,
  ) {
    const isKnown = carriers.every(({ batchBy }) => batchBy !== undefined);
    this.names = isKnown ? new Set(carriers.flatMap(({ batchBy = [] }) => batchBy)) : undefined;
  }

  holdsFor(one: StoredMessage, other: StoredMessage): boolean {
    return one.tenant === other.tenant && this.signatureOf(one).text === this.signatureOf(other).text;
  }

  /** As `holdsFor`, for the batch that `first` begins. It warns if the answer is always no. */
  mayShareBatch(first: StoredMessage, other: StoredMessage): boolean {
    if (this.holdsFor(first, other)) {
      this.lonely = 0;
      this.lastFirst = first.id;
      return true;
    }
    if (first.tenant === other.tenant && first.id !== this.lastFirst) {
      this.lastFirst = first.id;
      if (++this.lonely === LONELY_MESSAGES) this.warn(this.signatureOf(first), this.signatureOf(other));
    }
    return false;
  }

  /** The entries of a message's metadata that make up its context, which a merge has to keep. */
  entriesOf(message: StoredMessage): Metadata {
    const kept = Object.entries(metadataOrNone(message)).filter(
      ([name]) => CORRELATION_NAMES.includes(name) || name === TRUSTED_NAMES,
    );
    return { ...Object.fromEntries(kept), ...this.signatureOf(message).entries };
  }

  private signatureOf(message: StoredMessage): Signature {
    let signature = this.signatures.get(message);
    if (!signature) {
      const entries = Object.entries(this.names?.size === 0 ? {} : trustedPartOf(metadataOrNone(message)))
        .filter(([name]) => this.names?.has(name) ?? !PER_MESSAGE.has(name))
        .sort(([one], [other]) => (one < other ? -1 : 1));
      signature = { entries: Object.fromEntries(entries), text: JSON.stringify(entries) };
      this.signatures.set(message, signature);
    }
    return signature;
  }

  private warn({ entries: one }: Signature, { entries: other }: Signature): void {
    const name = Object.keys({ ...one, ...other }).find((each) => one[each] !== other[each]);
    this.log.once(
      `Messages are not being batched, because their metadata ${show(name)} differs and a batch has one context. ` +
        'If a batch can do without it, give each carrier a batchBy that lists only the names that have to be equal.',
    );
  }
}
