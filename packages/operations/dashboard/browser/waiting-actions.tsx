// Running waiting messages now, and cancelling them.
import type { ComponentChildren } from 'preact';
import { closeMessage } from './address.js';
import { read, type Message, type Query } from './api.js';
import { confirm, type Question } from './dialogs.js';
import { amount, boxName, moment } from './format.js';
import { MessageSubject } from './message-subject.js';
import { usePage } from './page-context.js';
import { runAction } from './run-action.js';
import { Button, Facts } from './widgets.js';

type Kind = 'runNow' | 'cancel';

const KINDS: Readonly<Partial<Record<string, readonly Kind[]>>> = {
  pending: ['cancel'],
  scheduled: ['runNow', 'cancel'],
  retrying: ['runNow', 'cancel'],
};

const WORDS = {
  runNow: {
    one: 'Run now',
    all: 'Run all now…',
    verb: 'Run now',
    busy: 'Making them due…',
    ask: (what: string): string => `Run ${what} now?`,
    done: (what: string): string => `Made ${what} due now.`,
    effect:
      'A message becomes due at once. It still waits for the earlier messages of its key, and for the end of a pause.',
    none: 'It is already due, or has left.',
  },
  cancel: {
    one: 'Cancel…',
    all: 'Cancel all…',
    verb: 'Cancel delivery',
    busy: 'Cancelling…',
    ask: (what: string): string => `Cancel ${what}?`,
    done: (what: string): string => `Cancelled ${what}.`,
    effect: 'A cancelled message is never delivered, and those behind it go on. This cannot be undone.',
    none: 'It is in flight, has left, or carries merged messages that were not selected.',
  },
};

export const isBookmark = ({ destination, eventType }: Message): boolean =>
  destination === 'recurring' && eventType === 'recurring-bookmark';

function Conditions({ target }: { target: Query }): ComponentChildren {
  const { box = '', state, destination = 'All', eventType = 'All', tenant, from, until } = target;
  const times = { 'Created from': from && moment(from), 'Created before': until && moment(until) };
  return (
    <Facts
      of={{
        Box: boxName(box),
        State: state,
        Destination: destination,
        'Event type': eventType,
        Tenant: tenant,
        ...times,
      }}
    />
  );
}

async function questionOf(kind: Kind, target: Query, message?: Message): Promise<Question> {
  const { count } = await read('count', { ...target, change: kind });
  const { ask, effect, verb } = WORDS[kind];
  if (count === 0) return { title: 'Nothing to change', text: 'No such message is waiting any more.' };
  const forgets = message && isBookmark(message);
  return {
    title: ask(amount(count, 'message')),
    subject: message ? <MessageSubject message={message} /> : <Conditions target={target} />,
    text: forgets
      ? 'This is the bookmark of a recurring job. Without it, the job forgets the ticks that it has missed.'
      : [effect, !message && ' Any that join them before you confirm are included.'],
    verb,
    decline: 'Keep waiting',
    reason: 'optional',
    danger: kind === 'cancel',
  };
}

/** `message` is given if the target is that one message. */
function changeWaiting(kind: Kind, target: Query, message?: Message): Promise<void> {
  const { verb, busy, done, none } = WORDS[kind];
  return runAction(async (send) => {
    const answer = await confirm(verb, questionOf(kind, target, message));
    if (!answer) return undefined;
    closeMessage();
    const { changed } = await send(busy, kind === 'runNow' ? 'run-now' : 'cancel', {
      ...target,
      reason: answer.reason,
    });
    if (changed > 0) return done(amount(changed, 'message'));
    return {
      kind: 'warning',
      text: `Nothing was changed. ${message ? none : 'No such message could be changed any more.'}`,
    };
  });
}

/** The buttons for one message, if it is waiting. */
export function WaitingActions({ message }: { message: Message }): ComponentChildren {
  const { box, id, destination, state } = message;
  if (usePage().settings.readOnly) return null;
  const kinds = KINDS[state]?.filter((kind) => kind === 'cancel' || !isBookmark(message));
  return kinds?.map((kind) => (
    <Button
      key={kind}
      label={`${WORDS[kind].one} ${id}`}
      onPress={() => changeWaiting(kind, { box, id, destination }, message)}
    >
      {WORDS[kind].one}
    </Button>
  ));
}

/** The buttons for all the messages in one state that match a filter, on whichever page they are. */
export function BulkWaitingActions({ state, filter }: { state: string; filter: Query }): ComponentChildren {
  if (usePage().settings.readOnly) return null;
  return KINDS[state]?.map((kind) => (
    <Button key={kind} onPress={() => changeWaiting(kind, { ...filter, state, all: 'true' })}>
      {WORDS[kind].all}
    </Button>
  ));
}
