import type { ComponentChildren } from 'preact';
import type { Answer } from './api.js';
import { count } from './format.js';
import { actionsCell, errorCell, keyAndPlaceCell, keyOfMessage, messageCell } from './message-columns.js';
import { Table, type Column } from './table.js';
import { useRead } from './use-read.js';
import { Card, Empty, Loading, Note, StateBadge } from './widgets.js';

const COLUMNS: Column<Answer<'held-keys'>['keys'][number]>[] = [
  { title: 'Key', cell: ({ head }) => keyAndPlaceCell(head) },
  { title: 'Waiting', kind: 'number', cell: (key) => count(key.waiting, key.capped) },
  { title: 'Held by', cell: ({ head }) => messageCell(head) },
  { title: 'State', cell: ({ head }) => <StateBadge state={head.state} /> },
  { title: 'Latest error', kind: 'wide', cell: ({ head }) => errorCell(head) },
  { title: 'Actions', kind: 'actions', cell: ({ head }) => actionsCell(head) },
];

export function HeldKeys(): ComponentChildren {
  const held = useRead('held-keys');
  if (!held.answer) return <Loading of={held} />;
  const { keys, capped } = held.answer;
  return (
    <>
      <Card>
        {keys.length > 0 ? (
          <Table rows={keys} keyOf={({ head }) => keyOfMessage(head)} columns={COLUMNS} />
        ) : (
          <Empty title="No held keys">A key is held while its first message is dead, retrying or scheduled.</Empty>
        )}
      </Card>
      {capped && <Note>There may be others.</Note>}
    </>
  );
}
