import type { Connection } from 'mongoose';

/**
 * Runs `callback` through `connection.transaction()`, with a stand-in for the session, so that nothing is sent to the
 * server. Mongoose still does its own part: it fills its storage, tracks documents, and restores them on a failure.
 */
export async function inStandInTransaction<Result>(
  connection: Connection,
  callback: (standIn: object) => Promise<Result>,
): Promise<Result> {
  const standIn = {
    withTransaction: (work: () => unknown): unknown => work(),
    endSession: (): Promise<void> => Promise.resolve(),
  };
  const startSession = (): Promise<unknown> => Promise.resolve(standIn);
  const detached = Object.create(connection, { startSession: { value: startSession } }) as Connection;
  return detached.transaction(callback);
}
