import { rerunnable, sharedBy } from '../../../kit/src/internal.js';

/** The part of a `MongoClient` that is wrapped. Every version of the driver has it. */
interface Client {
  startSession(...args: never[]): {
    withTransaction(callback: (session: unknown) => Promise<unknown>, ...rest: never[]): Promise<unknown>;
  };
}

/**
 * Tells a surrounding `collect` call when the driver runs a transaction's callback again. The driver has no event for
 * that, so this wraps `withTransaction` of each session that the client starts. Outside `collect` it changes nothing.
 */
export function reportReruns(client: Client): void {
  sharedBy(client, 'mongodb-reruns', () => {
    const startSession = client.startSession.bind(client);
    client.startSession = (...args): ReturnType<Client['startSession']> => {
      const session = startSession(...args);
      const withTransaction = session.withTransaction.bind(session);
      session.withTransaction = (callback, ...rest): Promise<unknown> => withTransaction(rerunnable(callback), ...rest);
      return session;
    };
  });
}
