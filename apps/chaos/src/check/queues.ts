import { connect } from 'amqplib';
import { InboxService, OutboxService, type BoxStats } from 'event-forge/core';
import type { Database } from '../stores/store.js';
import { DOOMED_TYPES, QUEUE, SIDE_QUEUE } from '../workload/events.js';

export type Depths = Record<'outbox' | 'inbox' | 'dead letters' | 'broker queue' | 'side queue', number>;

export const totalOf = (depths: Depths): number => Object.values(depths).reduce((sum, depth) => sum + depth, 0);

const waiting = ({ pending, scheduled, retrying, inFlight }: BoxStats): number =>
  pending + scheduled + retrying + inFlight;

/** The dead letters that were not meant to be. The doomed ones are counted last, so that a new one is never among them. */
async function unplannedDead(box: OutboxService | InboxService, { dead }: BoxStats): Promise<number> {
  let planned = 0;
  for (const eventType of DOOMED_TYPES) planned += await box.deadLetters.count({ eventType });
  return Math.max(dead - planned, 0);
}

/** What is left in each queue. The broker shows an unacknowledged delivery only once its consumer has gone. */
export async function measureQueues(database: Database, brokerUrl: string): Promise<Depths> {
  const config = { writeOnly: true };
  const outbox = new OutboxService({ repository: database.outbox(), config });
  const inbox = new InboxService({ repository: database.inbox(), config });
  const connection = (await connect(brokerUrl)).on('error', () => undefined);
  try {
    const channel = (await connection.createChannel()).on('error', () => undefined);
    // The queues are read in the order in which messages pass them, so that one that moves on meanwhile is not missed.
    const sending = await outbox.stats();
    const queue = await channel.checkQueue(QUEUE);
    const unreadableQueue = await channel.checkQueue(SIDE_QUEUE);
    const receiving = await inbox.stats();
    return {
      outbox: waiting(sending),
      inbox: waiting(receiving),
      'dead letters': (await unplannedDead(outbox, sending)) + (await unplannedDead(inbox, receiving)),
      'broker queue': queue.messageCount,
      'side queue': unreadableQueue.messageCount,
    };
  } finally {
    await Promise.allSettled([connection.close(), outbox.close(), inbox.close()]);
  }
}
