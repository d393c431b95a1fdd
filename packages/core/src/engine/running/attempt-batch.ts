import { isOutage, RetryAfterError } from '../../errors.js';
import type { BatchWork, Item } from '../../message/batch.js';
import type { StoredMessage } from '../../message/records.js';
import { inCleanContext } from '../../support/async-context.js';
import type { Lease } from '../leasing/lease.js';
import { isNoPermit } from './rate-limiter.js';
import type { Worker } from './worker.js';

/**
 * How an attempt ended for one message. It is `postponed` if the rate limit allowed no call. A message that was not
 * attempted for another reason has no ending.
 */
export type Ending = 'done' | 'postponed' | { readonly error: unknown };

/** By position. */
export type Endings = (Ending | undefined)[];

/**
 * Attempts messages together, and blames only those at fault. Once a message fails, the later ones of its key have
 * no ending, whatever the call said of them. Each call of `work` has a clean async context of its own.
 */
export function attemptBatch<Message>(
  lease: Lease,
  messages: readonly StoredMessage[],
  given: BatchWork<Message>,
  worker: Worker,
): Promise<Endings> {
  const work: BatchWork<Message> = {
    allOrNothing: given.allOrNothing,
    open: (stored) => (given.opensPlainly ? given.open(stored) : inCleanContext(() => given.open(stored))),
    call: (items) => inCleanContext(() => given.call(items)),
  };
  const [first] = messages;
  return first && messages.length === 1
    ? attemptOne(lease, first, work, worker)
    : attemptMany(lease, messages, work, worker);
}

/** The usual case, which needs none of the bookkeeping of the other. */
async function attemptOne<Message>(
  lease: Lease,
  stored: StoredMessage,
  work: BatchWork<Message>,
  worker: Worker,
): Promise<Endings> {
  try {
    const opened = work.open(stored);
    const message = opened instanceof Promise ? await opened : opened;
    if (!lease.usable) return [undefined];
    const failures = await work.call([{ stored, message }]);
    return [failures ? { error: failures.get(0) } : 'done'];
  } catch (error) {
    if (!isNoPermit(error)) return [{ error }];
    worker.calledNobody();
    return ['postponed'];
  }
}

async function attemptMany<Message>(
  lease: Lease,
  messages: readonly StoredMessage[],
  work: BatchWork<Message>,
  worker: Worker,
): Promise<Endings> {
  const endings = new Map<StoredMessage, Ending>();
  const firstFailed = new Map<string, number>();
  let halted = false;
  const isBehindFailure = ({ key, seq }: StoredMessage): boolean =>
    key !== null && seq > (firstFailed.get(key) ?? Infinity);
  const end = (stored: StoredMessage, ending: Ending): void => {
    if (isBehindFailure(stored)) return;
    endings.set(stored, ending);
    if (typeof ending === 'string') return;
    if (stored.key !== null) firstFailed.set(stored.key, stored.seq);
    halted ||= isOutage(ending.error);
  };
  const mayGoOn = (): boolean => !halted && lease.usable;

  const opened: Item<Message>[] = [];
  for (const stored of messages) {
    if (isBehindFailure(stored) || !mayGoOn()) continue;
    try {
      const message = work.open(stored);
      opened.push({ stored, message: message instanceof Promise ? await message : message });
    } catch (error) {
      end(stored, { error });
    }
  }

  const todo = [opened];
  for (let part = todo.pop(); part && mayGoOn(); part = todo.pop()) {
    const items = part.filter(({ stored }) => !endings.has(stored) && !isBehindFailure(stored));
    if (items.length === 0) continue;
    // A batch that is being split waits for its permits. Given back, it would begin again as a whole, for ever.
    const { recipient } = worker;
    if (part !== opened && recipient.rateLimit?.pauseMs && !((await worker.moveTo(recipient, true)) && lease.usable))
      break;
    try {
      const failures = await work.call(items);
      items.forEach(({ stored }, index) => {
        if (failures?.has(index)) end(stored, { error: failures.get(index) });
        else if (!failures || !work.allOrNothing) end(stored, 'done');
      });
      if (failures && work.allOrNothing) todo.push(items);
    } catch (error) {
      if (isNoPermit(error)) {
        worker.calledNobody();
        if (part === opened) for (const { stored } of items) end(stored, 'postponed');
        else todo.push(items);
      } else if (items.length === 1 || isOutage(error) || error instanceof RetryAfterError) {
        for (const { stored } of items) end(stored, { error });
      } else {
        // It may be one message's fault. Halving finds that one, and charges no other.
        const half = items.length >> 1;
        todo.push(items.slice(half), items.slice(0, half));
      }
    }
  }
  return messages.map((stored) => endings.get(stored));
}
