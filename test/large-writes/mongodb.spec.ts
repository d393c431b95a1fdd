import { expect, it } from '@jest/globals';
import { InvalidInputError } from 'event-forge/core';
import { MongoDbInboxRepository, MongoDbOutboxRepository } from 'event-forge/mongodb';
import { describeWithMongoDb, useMongoDb } from '../../libs/test-support/src/index.js';
import { boxesOn, describeLargeInboxWrites, describeLargeOutboxWrites, idsIn } from './describe-large-writes.js';

const MIB = 2 ** 20;

describeWithMongoDb('on MongoDB', () => {
  const mongo = useMongoDb();
  const repository = () => new MongoDbOutboxRepository(mongo.client.db());

  describeLargeInboxWrites(() => new MongoDbInboxRepository(mongo.client.db()));
  describeLargeOutboxWrites(repository);

  const boxes = boxesOn(repository);
  const sized = (id: string, bytes: number) => ({
    id,
    eventType: 'e',
    payload: Buffer.alloc(bytes, id),
    idempotencyKey: id,
  });

  it('refuses a message that would not fit in a document, and leaves the transaction usable', async () => {
    const outbox = boxes.outbox({ limits: { payloadBytes: 20 * MIB } });
    await outbox.withTransaction(async () => {
      const refused = outbox.createMessages([sized('small', 1), sized('huge', 15 * MIB)]);
      await expect(refused).rejects.toThrow(InvalidInputError);
      await expect(refused).rejects.toThrow(/at most 15728640.*16 MiB/);
      await outbox.createMessage(sized('small', 1));
    });
    expect(await idsIn(outbox)).toEqual(['small']);
  });

  it('reads more than one reply can hold, and has room for the errors of the largest message', async () => {
    const outbox = boxes.outbox({ limits: { payloadBytes: 20 * MIB }, backoffSeconds: () => 3600 });
    const inputs = [sized('a', 15 * MIB - 100), sized('b', 2 * MIB)];
    await outbox.withTransaction(() => outbox.createMessages(inputs));
    const [largest] = await outbox.claim({ limit: 1 });
    await largest!.fail(new Error('\u0001'.repeat(5000)));
    const found = await outbox.find();
    expect(found.map(({ errors }) => errors.length)).toEqual([1, 0]);
    expect(found.map(({ payload }, index) => inputs[index]!.payload.equals(payload as Buffer))).toEqual([true, true]);
  });
});
