import type { StoreAccess } from '../engine/context.js';
import { ConfigurationError, InvalidInputError, TransactionRequiredError } from '../errors.js';
import { requireTransactions } from '../store/capabilities.js';
import type { ReplayRequest } from '../store/operator-requests.js';
import { auditedBox, loggedFilter } from './audit.js';
import type { ReplayOptions } from './dead-letters.js';
import { readTarget } from './filter.js';

/** Only ids are allowed, because a search would keep the caller's transaction open for as long as it took. */
function readRequest(target: unknown): ReplayRequest {
  const { ids, destination, ...others } = readTarget(target);
  if (ids && Object.values<unknown>(others).every((value) => value === undefined)) return { ids, destination };
  throw new InvalidInputError(
    'filter',
    'of a replay in a transaction must have an id or a list of ids, and may also have a destination, but nothing else. ' +
      'Find the ids with deadLetters.list().',
  );
}

/** Replays dead letters if and only if the caller's transaction commits. It awaits `beforeWrite` once its input is checked. */
export async function replayInTransaction(
  access: StoreAccess,
  beforeWrite: () => Promise<void>,
  target: unknown,
  { transaction, ...by }: ReplayOptions,
): Promise<number> {
  const { store, announce } = access;
  const request = readRequest(target);
  const box = auditedBox(access, by, { action: 'replay', filter: loggedFilter(request) });
  requireTransactions(store, 'a replay in a transaction', 'Leave out the transaction.');
  if (transaction === undefined || transaction === null) {
    throw new TransactionRequiredError(
      `options.transaction is ${String(transaction)}. Give it a value, or leave it out.`,
    );
  }
  if (!store.replayIn) {
    throw new ConfigurationError(
      'Event Forge: this repository cannot replay in your transaction, because it has no replayIn method. Replay once ' +
        'the transaction has committed.',
    );
  }
  await beforeWrite();
  const replayed = request.ids.length === 0 ? 0 : await store.replayIn(box, request, transaction);
  if (replayed > 0) store.afterTransaction(transaction, announce);
  return replayed;
}
