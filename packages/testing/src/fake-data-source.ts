import { ConfigurationError } from '../../core/src/index.js';
import { FAKE_OF_SCOPE } from '../../core/src/internal.js';
import {
  InMemoryStore,
  type InMemoryInboxRepository,
  type InMemoryOutboxRepository,
} from './memory/in-memory.store.js';
import type { InMemoryTransaction } from './memory/transaction.js';

type Work = (transaction: InMemoryTransaction) => Promise<unknown>;

/**
 * A stand-in for TypeORM's `DataSource`, whose transactions are those of an in-memory repository. That includes the ones
 * of `@nestjs-cls/transactional`, which messages and handlers then share as they do on a database.
 *
 * It and its `manager` have `transaction`, and the members of the repository's `extendTransaction`.
 *
 * @example builder.overrideProvider(DataSource).useValue(fakeDataSource(repository))
 */
export function fakeDataSource(repository: InMemoryOutboxRepository | InMemoryInboxRepository): object {
  if (!((repository as unknown) instanceof InMemoryStore)) {
    throw new ConfigurationError(
      'Event Forge: fakeDataSource needs an instance of InMemoryOutboxRepository or InMemoryInboxRepository.',
    );
  }
  const manager = {
    ...repository.extension,
    // An isolation level may come before the work.
    transaction: (...args: [Work] | [unknown, Work]): Promise<unknown> =>
      repository.transaction(args.length === 1 ? args[0] : args[1]),
  };
  return { ...manager, manager, [FAKE_OF_SCOPE]: repository.transactionScope };
}
