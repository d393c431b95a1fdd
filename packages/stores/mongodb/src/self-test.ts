// The store wraps methods of sessions, and relies on the driver calling them itself. This checks that it still does.
import { ignore, privateApiError } from '../../../kit/src/internal.js';
import type { Database } from './database.js';
import { isUnavailable } from './failures.js';
import { JoinedTransaction } from './joined-transaction.js';
import { CONCERNS, OwnTransaction } from './own-transaction.js';

/** Throws `ConfigurationError` if the wrappers have no effect with this driver. It sends one read, and writes nothing. */
export async function testSessionHooks(database: Database): Promise<void> {
  if (!(await seesEndings(database))) throw privateApiError('mongodb', 'the end of a transaction cannot be seen');
  if (!(await refusesLateCommands(database))) {
    throw privateApiError('mongodb', "a handler's writes cannot be refused after its transaction has ended");
  }
}

async function seesEndings({ client }: Database): Promise<boolean> {
  const session = client.startSession({ defaultTransactionOptions: CONCERNS });
  const seen: string[] = [];
  let ending = 'commit';
  const watch = (): Promise<void> => {
    JoinedTransaction.of(session).onEnd(() => seen.push(ending));
    return Promise.resolve();
  };
  try {
    await session.withTransaction(watch);
    ending = 'abort';
    await session.withTransaction(() => watch().then(() => Promise.reject(new Error('Roll back.')))).catch(ignore);
    ending = 'end';
    session.startTransaction();
    await watch();
  } finally {
    await session.endSession();
  }
  return seen.join() === 'commit,abort,end';
}

async function refusesLateCommands(database: Database): Promise<boolean> {
  const transaction = new OwnTransaction(database);
  try {
    await transaction.runApp((session) => session.abortTransaction()).catch(ignore);
    await transaction.touch();
    return false;
  } catch (error) {
    if (isUnavailable(error)) throw error;
    return true;
  } finally {
    await transaction.end();
  }
}
