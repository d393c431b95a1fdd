import { isOutage, RetryAfterError } from '../../errors.js';
import type { BatchWork, Item } from '../../message/batch.js';
import type { StoredMessage } from '../../message/records.js';
import { inCleanContext } from '../../support/async-context.js';
import { Alarm } from '../../support/timing.js';
import type { Lease } from '../leasing/lease.js';
import type { RateLimit } from '../scheduling/recipient.js';

/** While a call waits for a permit: how often to look whether its lease has been interrupted. */
const LEASE_CHECK_MS = 250;

/** How an attempt ended for one message. A message that was not attempted has none. */
export type Ending = 'done' | { readonly error: unknown };

/** By position. */
export type Endings = (Ending | undefined)[];

/**
 * Attempts messages together, and blames only those at fault. Once a message fails, the later ones of its key have
 * no ending, whatever the call said of them. Each call of `work` has a clean async context of its own. The caller
 * has the rate limit's permit for the first call.
 */
export function attemptBatch<Message>(
  lease: Lease,
  messages: readonly StoredMessage[],
  given: BatchWork<Message>,
  rateLimit: RateLimit | undefined,
): Promise<Endings> {
  const work: BatchWork<Message> = {
    allOrNothing: given.allOrNothing,
    open: (stored) => inCleanContext(() => given.open(stored)),
    call: (items) => inCleanContext(() => given.call(items)),
  };
  const [first] = messages;
  return first && messages.length === 1
    ? attemptOne(lease, first, work)
    : attemptMany(lease, messages, work, rateLimit);
}

/** The usual case, which needs none of the bookkeeping of the other. */
async function attemptOne<Message>(lease: Lease, stored: StoredMessage, work: BatchWork<Message>): Promise<Endings> {
  try {
    const opened = work.open(stored);
    const message = opened instanceof Promise ? await opened : opened;
    if (!lease.usable) return [undefined];
    const failures = await work.call([{ stored, message }]);
    return [failures ? { error: failures.get(0) } : 'done'];
  } catch (error) {
    return [{ error }];
  }
}

/** A batch that is being split keeps its slot while it waits. Given back, it would begin again as a whole, for ever. */
async function awaitPermit(lease: Lease, rateLimit: RateLimit): Promise<boolean> {
  while (lease.usable && !(await rateLimit.take()))
    await new Alarm().sleep(Math.min(rateLimit.pauseMs, LEASE_CHECK_MS));
  return lease.usable;
}

async function attemptMany<Message>(
  lease: Lease,
  messages: readonly StoredMessage[],
  work: BatchWork<Message>,
  rateLimit: RateLimit | undefined,
): Promise<Endings> {
  const endings = new Map<StoredMessage, Ending>();
  const firstFailed = new Map<string, number>();
  let halted = false;
  const isBehindFailure = ({ key, seq }: StoredMessage): boolean =>
    key !== null && seq > (firstFailed.get(key) ?? Infinity);
  const end = (stored: StoredMessage, ending: Ending): void => {
    if (isBehindFailure(stored)) return;
    endings.set(stored, ending);
    if (ending === 'done') return;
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
    if (part !== opened && rateLimit && !(await awaitPermit(lease, rateLimit))) break;
    try {
      const failures = await work.call(items);
      items.forEach(({ stored }, index) => {
        if (failures?.has(index)) end(stored, { error: failures.get(index) });
        else if (!failures || !work.allOrNothing) end(stored, 'done');
      });
      if (failures && work.allOrNothing) todo.push(items);
    } catch (error) {
      if (items.length === 1 || isOutage(error) || error instanceof RetryAfterError) {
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
