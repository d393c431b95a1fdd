import type { Backlog, BoxStatus, DestinationStatus, ReplicaWork } from '../../../admin/src/index.js';
import { noBoxesMessage, type DefineCommand } from '../cli.js';
import { boxOption, type BoxFlags } from '../flags.js';
import { count, duration, orElse, shorten, table } from '../terminal/format.js';

const EXACT = { cap: 1_000_000_000 };

type Row = Backlog & Pick<DestinationStatus, 'destination' | 'replicas' | 'unavailable'> & { readonly box: string };

const countColumn =
  (name: Backlog['cappedCounts'][number]) =>
  (row: Row): string =>
    count(row[name], row.cappedCounts.includes(name));

function rowsOf(status: BoxStatus): Row[] {
  const { box, destinations } = status;
  if (destinations.length === 0) return [{ ...status, destination: '-', replicas: 0, unavailable: false }];
  return destinations.map((destination) => ({ box, ...destination }));
}

function stateOf({ paused, unavailable, replicas }: Row): string {
  if (paused) return 'paused';
  if (unavailable) return 'unavailable';
  return replicas === 0 ? 'no replica' : 'running';
}

function describeWork({ destination, state, types }: ReplicaWork): string {
  const patterns = types && ([...new Set(types.map(({ pattern }) => pattern))].join(' ') || 'no types');
  return `${destination}${state === 'active' ? '' : ` [${state}]`}${patterns ? ` (${patterns})` : ''}`;
}

function statusLines(statuses: readonly BoxStatus[]): string[] {
  const backlog = table(statuses.flatMap(rowsOf), {
    BOX: ({ box }) => box,
    DESTINATION: ({ destination }) => destination,
    PENDING: countColumn('pending'),
    SCHEDULED: countColumn('scheduled'),
    RETRYING: countColumn('retrying'),
    'IN FLIGHT': countColumn('inFlight'),
    DEAD: countColumn('dead'),
    LAG: ({ oldestPendingSeconds }) => duration(oldestPendingSeconds),
    'DONE/S': ({ perSecond }) => perSecond.done.toFixed(1),
    STATE: stateOf,
  });
  const replicas = table(
    statuses.flatMap(({ box, replicas: all }) => all.map((replica) => ({ box, ...replica }))),
    {
      BOX: ({ box }) => box,
      REPLICA: ({ host, pid }) => `${host} (pid ${pid})`,
      SEEN: ({ lastSeenSeconds, live }) => `${duration(lastSeenSeconds)} ago${live ? '' : ', silent'}`,
      SERVES: ({ destinations }) => shorten(destinations.map(describeWork).join(', '), 100),
    },
  );
  return replicas.length > 0 ? [...backlog, '', ...replicas] : backlog;
}

export const status: DefineCommand = (program, cli) => {
  program
    .command('status')
    .description('show the backlog, lag, throughput and replicas of each box')
    .addOption(boxOption())
    .option('--exact', 'count past 10,000, however long it takes')
    .action(async (flags: BoxFlags & { exact?: boolean }) => {
      const options = flags.exact ? EXACT : undefined;
      const statuses =
        flags.box === undefined
          ? await (await cli.admin()).status(options)
          : [await (await cli.oneBox(flags.box)).status(options)];
      const connection = await cli.connect();
      await cli.report({ boxes: statuses }, () => orElse(statusLines(statuses), noBoxesMessage(connection)));
    });
};
