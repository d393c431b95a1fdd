import { MongoDbInboxRepository, MongoDbOutboxRepository } from 'event-forge/mongodb';
import { describeWithMongoDb, sized, useMongoDb } from '../../libs/test-support/src/index.js';
import { itAccountsForEveryMessage } from './describe-accounting.js';

describeWithMongoDb('on MongoDB', () => {
  const mongo = useMongoDb();

  itAccountsForEveryMessage('outbox', sized(15, 150), () => [
    new MongoDbOutboxRepository(mongo.client.db()),
    new MongoDbOutboxRepository(mongo.client.db()),
  ]);
  itAccountsForEveryMessage('inbox', sized(9, 90), () => [
    new MongoDbInboxRepository(mongo.client.db()),
    new MongoDbInboxRepository(mongo.client.db()),
  ]);
});
