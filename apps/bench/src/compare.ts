import { startRabbitMQ } from '../../../libs/test-support/src/private-rabbitmq.js';
import { contendersOf } from './contenders.js';
import type { Options } from './options.js';
import { inOwnProcess } from './own-process.js';
import type { Row } from './report/figures.js';
import type { StoreName } from './stores/index.js';
import type { Database, Server } from './stores/store.js';
import { workloadOn } from './workloads/index.js';
import type { Figures } from './workloads/workload.js';

interface Subject {
  readonly store: StoreName;
  readonly server: Server;
  readonly workload: string;
}

/**
 * Measures each contender on one workload. They take turns, round by round, so that a slow spell of the machine affects
 * them all.
 */
export async function compare(
  { store, server, workload }: Subject,
  { only, rounds, seconds, minutes, rate }: Options,
): Promise<Row[]> {
  const {
    prepare,
    preparedBy = (name: string): string => name,
    keepsDatabase,
    usesRabbitMQ,
    longRunning,
  } = workloadOn(store, workload);
  const rows = contendersOf(store, workload, only).map((contender) => ({
    store,
    workload,
    contender,
    runs: [] as Figures[],
  }));
  const task = { store, workload, seconds, minutes, rate };
  const databases = new Set<Database>();
  const track = async (database: Promise<Database>): Promise<Database> => (databases.add(await database), database);
  const prepared = async (contender: string): Promise<Database> => {
    const database = track(server.create());
    if (prepare) await inOwnProcess({ ...task, contender, round: null }, database);
    return database;
  };

  const broker = usesRabbitMQ && !process.env.RABBITMQ_URL ? await startRabbitMQ() : undefined;
  try {
    // If the rounds can share a backlog or copy it, it is written only once. These backlogs are written in parallel.
    const reused =
      prepare && (keepsDatabase === true || server.copy) ? rows.map(({ contender }) => preparedBy(contender)) : [];
    const originals = new Map([...new Set(reused)].map((contender) => [contender, prepared(contender)]));
    await Promise.allSettled(originals.values());
    await Promise.all(originals.values());

    for (let round = 0; round < (longRunning ? 1 : rounds); round++) {
      for (const { contender, runs } of rows) {
        const original = await originals.get(preparedBy(contender));
        const copy = original && !keepsDatabase ? server.copy?.(original) : undefined;
        const database = copy ? track(copy) : Promise.resolve(original ?? (await prepared(contender)));
        const figures = await inOwnProcess(
          { ...task, contender, round },
          database,
          broker && { RABBITMQ_URL: broker.url },
        );
        if ((await database) !== original && databases.delete(await database)) await (await database).drop();
        runs.push(figures);
        console.error(
          store,
          workload,
          contender,
          JSON.stringify(figures, (_, value: unknown) => (Array.isArray(value) ? `${value.length} samples` : value)),
        );
      }
    }
  } finally {
    await broker?.stop();
    for (const database of databases) await database.drop();
  }
  return rows;
}
