import { describe } from '@jest/globals';
import { findServer } from './find-server.js';
import { findMongod } from './private-mongodb.js';
import { findPgBouncer } from './private-pgbouncer.js';
import { findRabbitMQScripts } from './private-rabbitmq.js';
import { findClusterScripts } from './rabbitmq-cluster.js';
import { isReachable, sharedUrl, type Scheme } from './shared-brokers.js';
import { hasSharedRabbitMQ, rabbitMQUrl } from './shared-rabbitmq.js';
import { findSystemPostgres } from './system-postgres.js';

/** A suite that uses the broker at `rabbitMQUrl()`. */
export function describeWithRabbitMQ(name: string, suite: () => void): void {
  describeIf(hasSharedRabbitMQ(), `RabbitMQ at ${new URL(rabbitMQUrl()).host}, or TEST_RABBITMQ_URL`, name, suite);
}

/** A suite that calls `startRabbitMQ()`. */
export function describeWithPrivateRabbitMQ(name: string, suite: () => void): void {
  const need = `rabbitmq-server installed, and running at ${new URL(rabbitMQUrl()).host} or TEST_RABBITMQ_URL`;
  describeIf(hasSharedRabbitMQ() && findRabbitMQScripts() !== undefined, need, name, suite);
}

/** A suite that calls `startRabbitMQCluster()`. */
export function describeWithRabbitMQCluster(name: string, suite: () => void): void {
  describeIf(findClusterScripts() !== undefined, "RabbitMQ 4.2's rabbitmq-server in TEST_RABBITMQ_SERVER", name, suite);
}

function describeWithBroker(scheme: Scheme, name: string, suite: () => void): void {
  const need = `${scheme}-server installed, and running at ${new URL(sharedUrl(scheme)).host} or TEST_${scheme.toUpperCase()}_URL`;
  describeIf(isReachable(scheme) && findServer(`${scheme}-server`) !== undefined, need, name, suite);
}

/** A suite that calls `startRedis()`, or uses the server at `sharedUrl('redis')`. */
export function describeWithRedis(name: string, suite: () => void): void {
  describeWithBroker('redis', name, suite);
}

/** A suite that calls `startNats()`. */
export function describeWithNats(name: string, suite: () => void): void {
  describeWithBroker('nats', name, suite);
}

/** A suite that calls `createMongoDbTestDatabase()` or `startMongoDb()`. */
export function describeWithMongoDb(name: string, suite: () => void): void {
  describeIf(findMongod() !== undefined, 'mongod installed, or TEST_MONGOD', name, suite);
}

/** A suite that calls `startPgBouncer()`. */
export function describeWithPgBouncer(name: string, suite: () => void): void {
  describeIf(findPgBouncer() !== undefined, 'pgbouncer installed', name, suite);
}

/** A suite that is given the folder of an installed PostgreSQL's programs, such as `pg_dump` and `psql`. */
export function describeWithSystemPostgres(name: string, suite: (binaries: string) => void): void {
  const binaries = findSystemPostgres();
  describeIf(binaries !== undefined, 'postgresql installed', name, () => {
    suite(binaries ?? '');
  });
}

/** A suite that needs something of the machine. The skip reporter prints the titles that contain "[needs ". */
export function describeIf(available: boolean, need: string, name: string, suite: () => void): void {
  if (available) describe(name, suite);
  else describe.skip(`${name} [needs ${need}]`, suite);
}
