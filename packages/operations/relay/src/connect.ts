import { InvalidInputError } from '../../../core/src/index.js';
import type { DatabaseConfig } from './config/load-config.js';
import type { Plan } from './plan.js';
import type { StoreConnection } from './stores/driver.js';
import { overrideDatabase, type Overrides } from './stores/settings.js';
import { connectStore, driverFor, requireOutbox } from './stores/stores.js';

/** Makes the store of a plan, which is not open yet, and refuses what the file asks of it in vain. */
export async function connectPlan(
  { file, stages }: Plan,
  database: DatabaseConfig,
  overrides: Overrides,
): Promise<StoreConnection> {
  const settings = overrideDatabase(database, overrides);
  const connection = await connectStore(settings, database.migrations);
  try {
    const driver = driverFor(settings);
    if (database.migrations !== undefined && !driver.migrationSql) {
      throw new InvalidInputError('database.migrations', `is set, but ${driver.name} has no schema. Remove it.`);
    }
    for (const { pipeline } of stages) {
      if (pipeline.kind === 'outbox') requireOutbox(connection.store, `${pipeline.path}.from`);
    }
    return connection;
  } catch (error) {
    await connection.close();
    throw file.located(error);
  }
}
