import type { ComponentChildren } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { failureOf, read, type Answer, type Failure } from './api.js';
import { amount } from './format.js';
import { COLUMNS, keyOfMessage } from './message-columns.js';
import { usePage } from './page-context.js';
import { Table } from './table.js';
import { useRead } from './use-read.js';
import { Button, Card, Empty, Loading, Note } from './widgets.js';

type Found = Answer<'search'>;

const HINT =
  "Give a whole id, key, aggregate id, correlation id, sender's id or tenant. What was delivered is found only while a history keeps it.";

const FIELD_NAMES: Record<Found['masked'][number], string> = {
  id: 'id',
  key: 'key',
  aggregateId: 'aggregate id',
  correlationId: 'correlation id',
  messageId: "sender's id",
  tenant: 'tenant',
};

const RESULT_COLUMNS = [
  COLUMNS.message,
  COLUMNS.keyAndPlace,
  COLUMNS.state,
  COLUMNS.error,
  COLUMNS.created,
  COLUMNS.actions,
];

/** What the steps after the first have found, and where they have got to. */
type Progress = Pick<Found, 'messages' | 'rest' | 'tooMany'>;

interface Continuation {
  readonly progress?: Progress;
  readonly running: boolean;
  readonly failure?: Failure;
  readonly start: (first: Found) => void;
  readonly stop: () => void;
}

/** Takes one step after another while it is running. Unlike the first step, these are not repeated. */
function useContinuation(text: string): Continuation {
  const [{ progress, running, failure }, setState] = useState<Omit<Continuation, 'start' | 'stop'>>({ running: false });
  useEffect(() => {
    const [step, ...others] = progress?.rest ?? [];
    if (!running || !progress || !step) return undefined;
    let wanted = true;
    void read('search', { text, box: step.box, after: step.after })
      .then(
        (found) => ({
          running: found.rest.length + others.length > 0,
          progress: {
            messages: [...progress.messages, ...found.messages],
            rest: [...found.rest, ...others],
            tooMany: progress.tooMany || found.tooMany,
          },
        }),
        (error: unknown) => ({ progress, running: false, failure: failureOf(error) }),
      )
      .then((state) => wanted && setState(state));
    return () => void (wanted = false);
  }, [progress, running]);
  return {
    progress,
    running,
    failure,
    start: ({ rest }) => setState({ running: true, progress: progress ?? { messages: [], rest, tooMany: false } }),
    stop: () => setState({ running: false, progress }),
  };
}

/** Of two sightings of a message, the later in the list counts. */
function inOrder(sightings: Found['messages']): Found['messages'] {
  const distinct = new Map(sightings.map((message) => [keyOfMessage(message), message]));
  return [...distinct.values()].sort((a, b) => a.position - b.position);
}

function Results({ text }: { text: string }): ComponentChildren {
  const found = useRead('search', { text });
  const { progress, running, failure, start, stop } = useContinuation(text);
  const first = found.answer;
  if (!first) return <Loading of={found} />;
  const later = first.rest.length > 0 ? progress : undefined;
  const messages = inOrder([...(later?.messages ?? []), ...first.messages]);
  const { rest } = later ?? first;
  const left = rest.map(({ box, fields }) => `${box} by ${fields.map((field) => FIELD_NAMES[field]).join(', ')}`);
  const noMatch = first.masked.length > 0 ? 'No match in the fields that are not masked' : 'Nothing found';
  const button = running ? (
    <Button onPress={stop}>Stop searching</Button>
  ) : (
    <Button kind="primary" onPress={() => start(first)}>
      Keep searching
    </Button>
  );
  return (
    <>
      <Card
        title={`${amount(messages.length, 'message')} for ${text}${rest.length > 0 ? ' so far' : ''}`}
        actions={rest.length > 0 && button}
      >
        {messages.length > 0 ? (
          <Table rows={messages} keyOf={keyOfMessage} columns={RESULT_COLUMNS} />
        ) : (
          <Empty title={rest.length > 0 ? 'The search has not finished' : noMatch}>{HINT}</Empty>
        )}
      </Card>
      {rest.length > 0 && (
        <Note>
          {running ? 'Searching' : 'Still to search'}: {left.join('; ')}.
        </Note>
      )}
      {failure && (
        <Note>
          The search stopped. {failure.title} {failure.message}
        </Note>
      )}
      {later && later.messages.length > 0 && <Note>What the longer search found is shown as it was then.</Note>}
      {(first.tooMany || later?.tooMany) && (
        <Note>
          More messages match than a search shows. What is stuck comes first, and the history is newest first.
        </Note>
      )}
      {first.masked.length > 0 && <Note>Correlation ids are not searched, because metadata is masked.</Note>}
    </>
  );
}

export function Search(): ComponentChildren {
  const { text } = usePage().query;
  if (text) return <Results key={text} text={text} />;
  return (
    <Card>
      <Empty title="Find a message">{HINT}</Empty>
    </Card>
  );
}
