import type { DataSource } from 'typeorm';
import { ignore, privateApiError } from '../../../../kit/src/internal.js';
import { OPERATIONS, type Operation } from './affected-entities.js';

/** An empty list of entities, for which TypeORM runs no SQL. A wrapped method sets `intercepted` when it gets one. */
export class InterceptionProbe extends Array<never> {
  intercepted = false;
}

type Operations = Record<Operation, (entities: InterceptionProbe) => Promise<unknown>>;

/** Tests that every way to save or remove an entity has been wrapped. One that was missed would lose its events. */
export function testInterception(dataSource: DataSource): void {
  // This needs no connection, because a runner takes one only when it runs its first query.
  const runner = dataSource.createQueryRunner();
  const [entity] = dataSource.entityMetadatas;
  const callers: Record<string, object> = {
    "the data source's": dataSource.manager,
    "a transaction's": runner.manager,
    ...(entity && { "a repository's": runner.manager.getRepository(entity.target) }),
  };
  try {
    for (const [label, caller] of Object.entries(callers)) {
      for (const operation of OPERATIONS) {
        const probe = new InterceptionProbe();
        (caller as Operations)[operation](probe).catch(ignore);
        if (!probe.intercepted) throw privateApiError('TypeORM', `${label} ${operation}() would write no events`);
      }
    }
  } finally {
    runner.release().catch(ignore);
  }
}
