import type { ClientSession } from 'mongodb';
import type { Workload } from './workload.js';
import { WriteCounter, WRITERS } from './writers.js';

/** Each request starts a session, and in one transaction inserts one business document and one message. */
export const mongoDbWrite: Workload = {
  contenders: ['event-forge', 'bare-driver'],
  async run({ contender, url, seconds }) {
    const { connect, systemOn } = await import('../stores/mongodb.js');
    const db = connect(url);
    const [orders, system] = [await db.createCollection('orders'), await systemOn(db, contender)];
    const counter = new WriteCounter(seconds);
    const request = async (session: ClientSession): Promise<void> => {
      const payload = counter.next();
      await session.withTransaction(async () => {
        await orders.insertOne({ cents: payload.n }, { session });
        await system.write(session, payload);
      });
      counter.committed();
    };
    const deadline = performance.now() + counter.totalSeconds * 1000;
    const writer = async (): Promise<void> => {
      while (performance.now() < deadline) await db.client.withSession(request);
    };
    await Promise.all(Array.from({ length: WRITERS }, writer));
    return counter.figures();
  },
};
