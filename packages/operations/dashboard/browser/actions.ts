import { change, failureOf, read, type Message, type Query } from './api.js';
import { confirm, toast, type Question } from './dialogs.js';
import { button, h, type Child } from './dom.js';
import { amount, boxName } from './format.js';
import type { ViewContext } from './view.js';

type DeadLetterAction = 'replay' | 'resolve';

const WORDS = {
  replay: { verb: 'Replay', busy: 'Replaying…', done: 'Replayed' },
  resolve: { verb: 'Resolve', busy: 'Resolving…', done: 'Resolved' },
};
const EFFECTS = {
  replay: 'A replayed message is tried again in its old place, with fresh attempts.',
  resolve: 'A resolved message is never delivered, and those behind it go on. This cannot be undone.',
};

/**
 * Runs an operator's action, shows its result and refreshes. `work` resolves to undefined if the operator cancelled.
 */
async function runAction(context: ViewContext, work: () => Promise<string | undefined>): Promise<void> {
  try {
    const outcome = await work();
    if (outcome === undefined) return;
    toast(outcome, 'done');
  } catch (error) {
    const { title, message } = failureOf(error);
    toast(`${title} ${message}`, 'failed');
  }
  context.refresh();
}

async function questionOf(kind: DeadLetterAction, target: Query): Promise<Question> {
  const { count } = await read('count', target);
  if (count === 0) return { title: `Nothing to ${kind}`, text: 'No such dead letter is left.' };
  const { verb } = WORDS[kind];
  const subject = target.id ?? target.cause;
  const later = target.id === undefined && ' Any that join them before you confirm are included.';
  return {
    title: `${verb} ${amount(count, 'dead letter')} in ${boxName(target.box ?? '')}?`,
    text: [subject && h('code', {}, subject), EFFECTS[kind], later],
    verb,
    danger: kind === 'resolve',
  };
}

function changeDeadLetters(
  context: ViewContext,
  kind: DeadLetterAction,
  target: Query,
  onConfirmed?: () => void,
): Promise<void> {
  const { verb, busy, done } = WORDS[kind];
  return runAction(context, async () => {
    const harmless = kind === 'replay' && target.id !== undefined;
    if (!harmless && !(await confirm(`${verb} dead letters`, questionOf(kind, target)))) return undefined;
    onConfirmed?.();
    toast(busy, 'busy');
    return `${done} ${amount((await change(kind, target)).changed, 'dead letter')}.`;
  });
}

export function messageActions(context: ViewContext, message: Message, onConfirmed?: () => void): Child {
  const { box, id, destination, state } = message;
  if (context.settings.readOnly || state !== 'dead') return null;
  return (['replay', 'resolve'] as const).map((kind) =>
    button(WORDS[kind].verb, () => changeDeadLetters(context, kind, { box, id, destination }, onConfirmed), {
      'aria-label': `${WORDS[kind].verb} ${id}`,
    }),
  );
}

/** The replay and resolve buttons for the dead letters of one cause, or for all of a box's. */
export function bulkActions(context: ViewContext, box: string, cause: string | undefined): Child {
  if (context.settings.readOnly) return null;
  const target = cause === undefined ? { box, all: 'true' } : { box, cause };
  return (['replay', 'resolve'] as const).map((kind) =>
    button(`${WORDS[kind].verb} all…`, () => changeDeadLetters(context, kind, target)),
  );
}

/** The pause or resume button of one destination, or of the whole box. */
export function pauseAction(context: ViewContext, paused: boolean, box: string, destination?: string): Child {
  if (context.settings.readOnly) return null;
  const name = destination === undefined ? boxName(box) : `${destination} in ${boxName(box)}`;
  const text = 'Every replica stops claiming its messages until you resume. What is in flight finishes.';
  const verb = paused ? 'Resume' : 'Pause';
  const toggle = async (): Promise<string | undefined> => {
    if (!paused && !(await confirm('Pause', { title: `Pause ${name}?`, text, verb }))) return undefined;
    await change(paused ? 'resume' : 'pause', { box, destination });
    return `${verb}d ${name}.`;
  };
  // Pause and Resume share a key, so the button keeps the focus when it changes from one to the other.
  return button(verb, () => runAction(context, toggle), { 'aria-label': `${verb} ${name}`, 'data-key': 'pause' });
}
