import type { ComponentChildren } from 'preact';
import { closeMessage } from './address.js';
import { read, type Message, type Query } from './api.js';
import { confirm, type Question } from './dialogs.js';
import { amount, boxName } from './format.js';
import { MessageSubject } from './message-subject.js';
import { usePage } from './page-context.js';
import { watchReplay } from './replay-watch.js';
import { runAction } from './run-action.js';
import { WaitingActions } from './waiting-actions.js';
import { Button } from './widgets.js';

const DEAD_LETTER_ACTIONS = ['replay', 'resolve'] as const;

type DeadLetterAction = (typeof DEAD_LETTER_ACTIONS)[number];

const WORDS = {
  replay: { verb: 'Replay', busy: 'Replaying…', done: 'Replayed' },
  resolve: { verb: 'Resolve', busy: 'Resolving…', done: 'Resolved' },
};
const EFFECTS = {
  replay: 'A replayed message is tried again in its old place, with fresh attempts.',
  resolve: 'A resolved message is never delivered, and those behind it go on. This cannot be undone.',
};

async function questionOf(kind: DeadLetterAction, target: Query, message?: Message): Promise<Question> {
  const { count } = await read('count', target);
  if (count === 0) return { title: `Nothing to ${kind}`, text: 'No such dead letter is left.' };
  const { verb } = WORDS[kind];
  return {
    title: `${verb} ${amount(count, 'dead letter')} in ${boxName(target.box ?? '')}?`,
    subject: message ? <MessageSubject message={message} /> : <code>{target.cause ?? 'Every cause'}</code>,
    text: [EFFECTS[kind], !message && ' Any that join them before you confirm are included.'],
    verb,
    danger: kind === 'resolve',
    reason: 'optional',
  };
}

/** `message` is given if the target is that one message. */
function changeDeadLetters(kind: DeadLetterAction, target: Query, message?: Message): Promise<void> {
  const { verb, busy, done } = WORDS[kind];
  return runAction(async (send) => {
    const harmless = kind === 'replay' && message !== undefined;
    const agreed = harmless ? {} : await confirm(`${verb} dead letters`, questionOf(kind, target, message));
    if (!agreed) return undefined;
    closeMessage();
    const { box = '', cause } = target;
    const watched = kind === 'replay' && (message ? [message] : (await read('dead-letters', { box, cause })).messages);
    const { changed } = await send(busy, kind, { ...target, ...agreed });
    if (watched && changed > 0) void watchReplay(box, watched, changed);
    if (changed > 0) return `${done} ${amount(changed, 'dead letter')}.`;
    const text = `Nothing was ${done.toLowerCase()}: no such dead letter is left. Someone else may have been first.`;
    return { kind: 'warning', text };
  });
}

/** The buttons for one message, in its row and in its sheet. */
export function MessageActions({ message }: { message: Message }): ComponentChildren {
  const { box, id, destination, state } = message;
  if (usePage().settings.readOnly) return null;
  if (state !== 'dead') return <WaitingActions message={message} />;
  return DEAD_LETTER_ACTIONS.map((kind) => (
    <Button
      key={kind}
      label={`${WORDS[kind].verb} ${id}`}
      onPress={() => changeDeadLetters(kind, { box, id, destination }, message)}
    >
      {WORDS[kind].verb}
    </Button>
  ));
}

/** The replay and resolve buttons for the dead letters of one cause, or for all of a box's. */
export function BulkActions({ box, cause }: { box: string; cause: string | undefined }): ComponentChildren {
  if (usePage().settings.readOnly) return null;
  const target = cause === undefined ? { box, all: 'true' } : { box, cause };
  return DEAD_LETTER_ACTIONS.map((kind) => (
    <Button key={kind} onPress={() => changeDeadLetters(kind, target)}>{`${WORDS[kind].verb} all…`}</Button>
  ));
}

interface PauseProps {
  readonly paused: boolean;
  readonly box: string;
  readonly destination?: string;
}

/** The pause or resume button of one destination, or of the whole box. */
export function PauseAction({ paused, box, destination }: PauseProps): ComponentChildren {
  if (usePage().settings.readOnly) return null;
  const name = destination === undefined ? boxName(box) : `${destination} in ${boxName(box)}`;
  const text = 'Every replica stops claiming its messages until you resume. What is in flight finishes.';
  const verb = paused ? 'Resume' : 'Pause';
  const toggle = (): Promise<void> =>
    runAction(async (send) => {
      const agreed = paused ? {} : await confirm('Pause', { title: `Pause ${name}?`, text, verb, reason: 'optional' });
      if (!agreed) return undefined;
      await send(paused ? 'Resuming…' : 'Pausing…', paused ? 'resume' : 'pause', { box, destination, ...agreed });
      return `${verb}d ${name}.`;
    });
  return (
    <Button label={`${verb} ${name}`} onPress={toggle}>
      {verb}
    </Button>
  );
}
