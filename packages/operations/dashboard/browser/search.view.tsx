import type { ComponentChildren } from 'preact';
import { amount } from './format.js';
import { COLUMNS, keyOfMessage } from './message-columns.js';
import { usePage } from './page-context.js';
import { Table } from './table.js';
import { useRead } from './use-read.js';
import { Card, Empty, Loading, Note } from './widgets.js';

const HINT =
  "Give a whole id, key, aggregate id, sender's id or tenant. What was delivered is found only while a history keeps it.";

const RESULT_COLUMNS = [
  COLUMNS.message,
  COLUMNS.keyAndPlace,
  COLUMNS.state,
  COLUMNS.error,
  COLUMNS.created,
  COLUMNS.actions,
];

export function Search(): ComponentChildren {
  const { text } = usePage().query;
  const found = useRead('search', text ? { text } : null);
  if (!text)
    return (
      <Card>
        <Empty title="Find a message">{HINT}</Empty>
      </Card>
    );
  if (!found.answer) return <Loading of={found} />;
  const { messages, capped } = found.answer;
  return (
    <>
      <Card title={`${amount(messages.length, 'message')} for ${text}`}>
        {messages.length > 0 ? (
          <Table rows={messages} keyOf={keyOfMessage} columns={RESULT_COLUMNS} />
        ) : (
          <Empty title="Nothing found">{HINT}</Empty>
        )}
      </Card>
      {capped && <Note>There may be others: a search looks only so far.</Note>}
    </>
  );
}
