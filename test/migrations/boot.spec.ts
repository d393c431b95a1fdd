import { describe, expect, test } from '@jest/globals';
import { SCHEMA_VERSION } from '../../packages/stores/postgres/src/internal.js';
import { DRIVERS } from '../failures/driver.fixture.js';
import { numbered, range } from '../failures/effects.fixture.js';
import { eventually, Scene } from '../failures/scene.fixture.js';

/** Counts migrations that get as far as their first function, and stops them there until `proceed` is called. */
async function holdMigrations(scene: Scene) {
  await scene.sql(`create sequence arrivals;
    create function hold() returns event_trigger language plpgsql as $$ begin
      if current_setting('test.held', true) = 'yes' then return; end if;
      perform set_config('test.held', 'yes', true), nextval('public.arrivals'), pg_advisory_xact_lock_shared(1);
    end $$;
    create event trigger hold on ddl_command_end when tag in ('CREATE FUNCTION') execute function hold()`);
  const holder = await scene.pool.connect();
  scene.defer(() => holder.release(true));
  await holder.query('select pg_advisory_lock(1)');
  return {
    waitFor: (count: number) =>
      eventually(async () => (await scene.backends("wait_event = 'advisory'")).length >= count),
    proceed: () => holder.query('select pg_advisory_unlock(1)'),
    arrivals: async () => Number((await scene.sql('select last_value from arrivals'))[0].last_value),
  };
}

async function expectWorkingSchema(scene: Scene) {
  const versions = await scene.sql('select version from event_forge.schema_versions order by 1');
  expect(versions).toEqual(range(SCHEMA_VERSION, 1).map((version) => ({ version })));
  await scene.write('inbox', numbered([1]));
  expect(await scene.finished()).toEqual([1]);
}

test('eight replicas that boot at once on an empty database all start, and one of them migrates', async () => {
  await using scene = await Scene.start();
  const migrations = await holdMigrations(scene);
  const replicas = range(8).map(() => scene.spawn());
  // The outbox and the inbox of one replica take turns, so each replica waits on one connection.
  await migrations.waitFor(8);
  await migrations.proceed();
  await Promise.all(replicas.map((replica) => replica.printed(/^ready$/)));
  expect(await migrations.arrivals()).toBe(1);
  await expectWorkingSchema(scene);
});

test.concurrent.each(DRIVERS)(
  "boots take turns in spite of the app's strict isolation and timeouts (%s)",
  async (driver) => {
    await using scene = await Scene.start();
    const migrations = await holdMigrations(scene);
    const pool = {
      options: '-c default_transaction_isolation=serializable -c lock_timeout=2000 -c statement_timeout=2000',
      query_timeout: 2000,
    };
    const boots = Promise.allSettled(range(3).map(() => scene.worker('inbox', { driver, pool })));
    await migrations.waitFor(3);
    // The boots have to wait for longer than those timeouts, and shorter ones would fail ordinary statements under load.
    await scene.sql('select pg_sleep(2.5)');
    await migrations.proceed();
    expect((await boots).filter(({ status }) => status === 'rejected')).toEqual([]);
    await expectWorkingSchema(scene);
  },
);

describe('a migration that is interrupted half way', () => {
  test('by the end of its connection leaves nothing behind, and the same box can boot again', async () => {
    await using scene = await Scene.start();
    const migrations = await holdMigrations(scene);
    const inbox = scene.newInbox({ repository: (await scene.connect()).inbox });
    const boot = inbox.open().catch((error: unknown) => error);
    await migrations.waitFor(1);
    await scene.endBackends();
    expect(await boot).toMatchObject({ code: 'EVENT_FORGE_STORE_UNAVAILABLE' });
    expect(await scene.sql("select from pg_namespace where nspname = 'event_forge'")).toEqual([]);

    await migrations.proceed();
    await inbox.open();
    await scene.worker('inbox');
    await expectWorkingSchema(scene);
  });

  test.each(['SIGKILL', 'SIGSTOP'] as const)('by a %s of its process holds up no other replica', async (signal) => {
    await using scene = await Scene.start();
    const migrations = await holdMigrations(scene);
    const victim = scene.spawn();
    await migrations.waitFor(1);
    if (signal === 'SIGKILL') await victim.kill();
    else victim.freeze();
    await migrations.proceed();
    await scene.worker('inbox');
    await expectWorkingSchema(scene);
  });
});
