import type { DataSource } from 'typeorm';

/** Migrates the shop's own tables. Event Forge migrates its schema itself. */
export async function migrate(dataSource: DataSource): Promise<void> {
  await dataSource.transaction(async (lock) => {
    // TypeORM's `migrationsRun` takes no lock, so replicas that boot together would collide.
    await lock.query(`select pg_advisory_xact_lock(hashtext('shop.migrations'))`);
    await dataSource.query('create schema if not exists shop');
    await dataSource.runMigrations();
  });
}
