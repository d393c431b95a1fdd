import type { BoxContext } from '../engine/context.js';
import type { NewMessage } from '../message/records.js';
import { requireTransactions } from '../store/capabilities.js';
import type { Repeat, WriteRequest } from '../store/requests.js';
import { admitExpiry } from './expiry.js';
import type { Reservations } from './reservations.js';

export interface Write {
  readonly messages: readonly NewMessage[];
  readonly onRepeat: WriteRequest['onRepeat'];
  /** The transaction to write in, or null to store the messages on their own. */
  readonly transaction: unknown;
  /** The result of `Reservations.lookUp`, in a box that has a reservation store. */
  readonly known?: ReadonlyMap<string, string>;
}

/** Stores a box's messages, and wakes its dispatchers once they are committed. */
export class Writer {
  constructor(
    private readonly context: BoxContext,
    private readonly openStore: () => Promise<void>,
    private readonly reservations: Reservations | undefined,
  ) {}

  write(write: Write): Promise<readonly Repeat[]> {
    const { instrumentation } = this.context;
    if (!instrumentation) return this.store(write);
    const writing = instrumentation.write(write.messages, async (messages) => {
      const repeats = await this.store({ ...write, messages });
      return {
        repeats,
        written: write.onRepeat === 'abort' && repeats.length > 0 ? 0 : messages.length - repeats.length,
      };
    });
    return writing.then(({ repeats }) => repeats);
  }

  private async store({ messages, onRepeat, transaction, known }: Write): Promise<readonly Repeat[]> {
    const { store, box, settings, reporter, announce } = this.context;
    if (transaction !== null) requireTransactions(store, 'a write in a transaction', 'Leave out the second argument.');
    await this.openStore();
    if (messages.length === 0) return [];
    admitExpiry(this.context, messages);
    const { lockKeys, retention } = settings;
    const request = { messages, onRepeat, repeatWindowMs: retention.duplicatesSeconds * 1000, lockKeys };
    const repeats = await (known && this.reservations
      ? this.reservations.write(request, known, transaction)
      : store.write(box, request, transaction));
    if (repeats.length < messages.length) {
      if (transaction === null) announce();
      else store.afterTransaction(transaction, announce);
    }
    for (const { index, originalId } of repeats) {
      reporter.emit({ type: 'duplicate', id: originalId, eventType: messages[index]?.eventType ?? '' });
    }
    return repeats;
  }
}
