import type { BoxContext } from '../engine/context.js';
import type { NewMessage } from '../message/records.js';
import { writeUnlessKnown } from '../store/known-repeats.js';
import type { Repeat, WriteRequest } from '../store/requests.js';
import type { ReservationStore } from '../store/reservation-store.js';
import { inBackground } from '../support/async-context.js';
import { Alarm, reconnectDelayMs } from '../support/timing.js';

/** How long the repository keeps an idempotency key, and so how long there is to copy it to the reservation store. */
const HANDOVER_MS = 3_600_000;
const HANDOVER_BATCH = 1000;

const keysOf = (messages: readonly NewMessage[]): string[] => messages.flatMap(({ repeatKey }) => repeatKey ?? []);

/**
 * Writes messages in a box that has a `ReservationStore`, and hands their idempotency keys over to it after the commit.
 *
 * The repository still reserves each key in the caller's transaction. Only the repository can make a concurrent
 * duplicate wait, and only it knows whether the write was committed or rolled back, perhaps to a savepoint.
 */
export class Reservations {
  private readonly toHandOver = new Set<string>();
  private readonly alarm = new Alarm();
  private handingOver: Promise<void> | undefined;
  private closed = false;

  constructor(
    private readonly context: BoxContext,
    private readonly reservationStore: ReservationStore,
  ) {}

  async open(): Promise<void> {
    await this.reservationStore.open?.();
  }

  async close(): Promise<void> {
    this.closed = true;
    this.alarm.ring();
    await this.handingOver;
    await this.reservationStore.close?.();
  }

  /** Resolves once the keys of all ended transactions have been handed over to the reservation store. */
  async keysCopied(): Promise<void> {
    await this.handingOver;
  }

  /** Resolves to a map from each idempotency key that the reservation store knows to the id of its original message. */
  async lookUp(messages: readonly NewMessage[]): Promise<ReadonlyMap<string, string>> {
    const keys = keysOf(messages);
    const ids = await this.reservationStore.lookUp(this.context.box.box, keys);
    return new Map(keys.flatMap((key, index) => (typeof ids[index] === 'string' ? [[key, ids[index]]] : [])));
  }

  /** Like `MessageStore.write`, but treats the keys in `known`, which come from `lookUp`, as duplicates. */
  write(request: WriteRequest, known: ReadonlyMap<string, string>, transaction: unknown): Promise<Repeat[]> {
    const { store, box } = this.context;
    return writeUnlessKnown(request, known, async (messages) => {
      const repeatWindowMs = Math.min(request.repeatWindowMs, HANDOVER_MS);
      const repeats = await store.write(box, { ...request, messages, repeatWindowMs }, transaction);
      const skipped = new Set(repeats.map(({ index }) => index));
      const keys = keysOf(messages.filter((_, index) => !skipped.has(index)));
      if (transaction === null) this.handOver(keys);
      else store.afterTransaction(transaction, () => this.handOver(keys));
      return repeats;
    });
  }

  private handOver(keys: readonly string[]): void {
    for (const key of keys) this.toHandOver.add(key);
    if (keys.length > 0) this.handingOver ??= inBackground(() => this.handOverAll());
  }

  private async handOverAll(): Promise<void> {
    for (let failures = 0; this.toHandOver.size > 0;) {
      const keys = [...this.toHandOver].slice(0, HANDOVER_BATCH);
      for (const key of keys) this.toHandOver.delete(key);
      const isLastTry = this.closed;
      try {
        await this.copyCommitted(keys);
        failures = 0;
      } catch (cause) {
        const consequence = isLastTry ? 'They are forgotten within an hour.' : 'It is tried again.';
        this.context.reporter.failed(
          'Handing idempotency keys to the reservation store',
          new Error(consequence, { cause }),
        );
        if (isLastTry) break;
        for (const key of keys) this.toHandOver.add(key);
        await this.alarm.sleep(reconnectDelayMs(++failures));
      }
    }
    this.handingOver = undefined;
  }

  private async copyCommitted(keys: readonly string[]): Promise<void> {
    const { store, box, settings } = this.context;
    const committed = await store.reserved(box, keys);
    if (committed.length === 0) return;
    const reservations = committed.map(({ index, originalId }) => ({ key: keys[index] ?? '', id: originalId }));
    await this.reservationStore.reserve(box.box, reservations, settings.retention.duplicatesSeconds * 1000);
  }
}
