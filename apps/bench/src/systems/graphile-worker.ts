import { importPeer } from '../peers.js';
import type { OpenSystem } from '../system.js';

interface GraphileWorker {
  Logger: new (factory: () => () => void) => object;
  run(options: object): Promise<unknown>;
  runMigrations(options: object): Promise<void>;
}

const BATCH_SIZE = 500;

export const graphileWorker: OpenSystem = async ({ url, pool, keyed, arrival }) => {
  const graphile = await importPeer<GraphileWorker>('graphile-worker');
  const common = { connectionString: url, logger: new graphile.Logger(() => () => undefined) };
  await graphile.runMigrations(common);
  // Under steady writes it is faster if it fetches and completes jobs in fewer steps, although each then waits longer.
  const steady = arrival === 'flat-out';
  const refetchDelay = { durationMs: 50, threshold: BATCH_SIZE - 1, maxAbortThreshold: Infinity };
  const fastPath = {
    localQueue: { size: BATCH_SIZE, ...(steady && { refetchDelay }) },
    completeJobBatchDelay: steady ? 50 : 0,
    failJobBatchDelay: 0,
    // A fetch takes one job of each named queue, and a fetch that is not full is followed by a wait for the next poll.
    ...(keyed && arrival.endsWith('backlog') && { pollInterval: 20 }),
  };
  return {
    write: (client, payload) =>
      client.query(`select from graphile_worker.add_job('event', $1::json, queue_name => $2)`, [
        JSON.stringify(payload),
        payload.key,
      ]),
    writeMany(payloads) {
      const specs = payloads.map((payload) => ({ identifier: 'event', payload, queue_name: payload.key, priority: 0 }));
      return pool.query(
        `select count(*) from graphile_worker.add_jobs(
          array(select s from json_populate_recordset(null::graphile_worker.job_spec, $1) s))`,
        [JSON.stringify(specs)],
      );
    },
    consume: (deliver) =>
      graphile.run({
        ...common,
        noHandleSignals: true,
        taskList: { event: deliver },
        preset: { worker: { concurrentJobs: 24, maxPoolSize: 25, ...fastPath } },
      }),
  };
};
