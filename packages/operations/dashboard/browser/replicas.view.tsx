import type { ComponentChildren } from 'preact';
import { href } from './address.js';
import type { Answer, Box } from './api.js';
import { boxName, count, duration, placeName, rate } from './format.js';
import { usePage } from './page-context.js';
import { Table, type Column } from './table.js';
import { useRead } from './use-read.js';
import { Badge, Card, Empty, Loading, Note, Time, type Tone } from './widgets.js';

type Replica = Box['replicas'][number];
type Work = Replica['destinations'][number];
type Unattended = Answer<'unattended'>['work'][number];

const TONES: Record<Work['state'], Tone> = { active: 'good', paused: 'warn', standby: 'plain', unavailable: 'bad' };

const REASONS: Record<Unattended['reason'], string> = {
  noReplica: 'No replica polls this destination.',
  noHandler: 'No replica takes the type',
  retryOff: 'They have failed, and retry is off on every replica.',
};

const sum = ({ destinations }: Replica, of: (work: Work) => number): number =>
  destinations.reduce((total, work) => total + of(work), 0);

const workBadge = ({ destination, state }: Work): ComponentChildren => (
  <Badge key={destination} tone={TONES[state]}>
    {state === 'active' ? destination : `${destination}: ${state}`}
  </Badge>
);

const REPLICA_COLUMNS: Column<Replica>[] = [
  { title: 'Host', cell: ({ host, pid }) => [<strong>{host}</strong>, <Note>{`pid ${pid}`}</Note>] },
  { title: 'State', cell: ({ live }) => <Badge tone={live ? 'good' : 'bad'}>{live ? 'live' : 'silent'}</Badge> },
  {
    title: 'Destinations',
    kind: 'wide',
    cell: (one) => (
      <div class="badges">{one.writeOnly ? <Badge>write-only</Badge> : one.destinations.map(workBadge)}</div>
    ),
  },
  { title: 'Throughput', kind: 'number', cell: (one) => rate(sum(one, ({ perSecond }) => perSecond.done)) },
  { title: 'Done', kind: 'number', cell: (one) => count(sum(one, ({ totals }) => totals.done)) },
  { title: 'Expired', kind: 'number', cell: (one) => count(sum(one, ({ totals }) => totals.expired ?? 0)) },
  { title: 'Started', kind: 'number', cell: ({ startedAt }) => <Time at={startedAt} /> },
  { title: 'Last seen', kind: 'number', cell: (one) => `${duration(Math.round(one.lastSeenSeconds))} ago` },
];

const GROUPS = { noReplica: 'pending', noHandler: 'unhandled', retryOff: 'retrying' };

const messagesOf = ({ box, reason, destination, eventType }: Unattended): string =>
  href('messages', { box, group: GROUPS[reason], destination, eventType });

const UNATTENDED_COLUMNS: Column<Unattended>[] = [
  { title: 'Where', cell: placeName },
  { title: 'Why', kind: 'wide', cell: (one) => `${REASONS[one.reason]} ${one.eventType ?? ''}` },
  { title: 'Messages', kind: 'number', cell: (one) => <a href={messagesOf(one)}>{count(one.count, one.capped)}</a> },
];

const keyOfWork = (one: Unattended): string => JSON.stringify([one.box, one.destination, one.reason, one.eventType]);

export function Replicas(): ComponentChildren {
  const { boxes } = usePage();
  const unattended = useRead('unattended');
  if (!unattended.answer) return <Loading of={unattended} />;
  const { work } = unattended.answer;
  return (
    <>
      {work.length > 0 && (
        <Card title="Work that no replica is taking">
          <Table rows={work} keyOf={keyOfWork} columns={UNATTENDED_COLUMNS} />
        </Card>
      )}
      {boxes.map(({ box, replicas }) => (
        <Card key={box} title={boxName(box)}>
          {replicas.length > 0 ? (
            <Table rows={replicas} keyOf={({ id }) => id} columns={REPLICA_COLUMNS} />
          ) : (
            <Empty title="No replica">Nothing polls this box.</Empty>
          )}
        </Card>
      ))}
    </>
  );
}
