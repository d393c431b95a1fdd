import type { Backlog, BoxStatus, DestinationStatus, Outage, ReplicaWork } from '../../../admin/src/index.js';
import { noBoxesMessage, type DefineCommand } from '../cli.js';
import { boxOption, type BoxFlags } from '../flags.js';
import { count, duration, errorText, orElse, shorten, table, time } from '../terminal/format.js';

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
  if (paused) return unavailable ? 'paused, unavailable' : 'paused';
  if (unavailable) return 'unavailable';
  return replicas === 0 ? 'no replica' : 'running';
}

function describeWork({ destination, state, types }: ReplicaWork): string {
  const patterns = types && ([...new Set(types.map(({ pattern }) => pattern))].join(' ') || 'no types');
  return `${destination}${state === 'active' ? '' : ` [${state}]`}${patterns ? ` (${patterns})` : ''}`;
}

function outageLines(statuses: readonly BoxStatus[]): string[] {
  return table(
    statuses.flatMap(({ box, outages }) => outages.map((outage) => ({ box, ...outage }))),
    {
      BOX: ({ box }) => box,
      OUTAGE: ({ subject, name }) => (subject === 'store' ? subject : `${subject} ${shorten(name)}`),
      SINCE: ({ since }) => time(since),
      'LAST FAILED': ({ lastFailedAt }) => time(lastFailedAt),
      ...(statuses.some(({ outages }) => outages.some(({ endedAt }) => endedAt)) && {
        ENDED: ({ endedAt }: Outage): string => time(endedAt),
      }),
      REPLICAS: ({ replicas }) => count(replicas.length),
      REASON: ({ error }) => (error ? errorText(error) : 'not reported'),
    },
  );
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
      SERVES: ({ destinations, writeOnly }) =>
        writeOnly ? 'write-only' : shorten(destinations.map(describeWork).join(', '), 100),
    },
  );
  return [
    ...backlog,
    ...[outageLines(statuses), replicas].flatMap((lines) => (lines.length > 0 ? ['', ...lines] : [])),
  ];
}

export const status: DefineCommand = (program, cli) => {
  program
    .command('status')
    .description('show the backlog, lag, throughput, outages and replicas of each box')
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
