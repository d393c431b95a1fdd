import type { ClientSession, Connection } from 'mongoose';
import { privateApiError } from '../../../kit/src/internal.js';
import { inStandInTransaction } from './stand-in-transaction.js';

/** Marks the changes of the documents that were saved in a transaction as unsaved again. */
export type RestoreDocuments = () => Promise<void>;

/**
 * Tracks the documents that are saved in one of our sessions. A document forgets its changes once it is saved, so if
 * the transaction were run again, the second `save` would write nothing.
 *
 * Mongoose restores such documents only in `connection.transaction()`, which starts a session of its own. So this holds
 * a stand-in transaction open, and gives our session the list that Mongoose attaches to the stand-in. Failing that
 * transaction then restores the documents.
 */
export function trackSavedDocuments(connection: Connection, session: ClientSession): Promise<RestoreDocuments> {
  return new Promise((resolve, reject) => {
    let isTracking = false;
    const holdOpen = (standIn: object): Promise<void> =>
      new Promise((_, fail) => {
        const lists = Object.getOwnPropertySymbols(standIn);
        if (lists.length === 0) throw new Error('The session was given no list.');
        for (const list of lists) Reflect.set(session, list, Reflect.get(standIn, list));
        isTracking = true;
        resolve(() => {
          fail(new Error('The transaction was rolled back.'));
          return ended;
        });
      });
    const ended: Promise<void> = inStandInTransaction(connection, holdOpen).catch(() => {
      if (!isTracking) reject(privateApiError('mongoose', 'documents cannot be restored after a rollback'));
    });
  });
}
