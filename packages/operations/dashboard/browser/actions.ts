import { change, failureOf, read, type Message, type Query } from './api.js';
import { confirm, toast, type Question } from './dialogs.js';
import { button, h, type Child } from './dom.js';
import { amount, boxName } from './format.js';
import type { Scene } from './view.js';

type Mend = 'replay' | 'resolve';

const WORDS = {
  replay: { verb: 'Replay', busy: 'Replaying…', done: 'Replayed' },
  resolve: { verb: 'Resolve', busy: 'Resolving…', done: 'Resolved' },
};
const EFFECTS = {
  replay: 'A replayed message is tried again in its old place, with fresh attempts.',
  resolve: 'A resolved message is never delivered, and those behind it go on. This cannot be undone.',
};

/** `work` resolves to what it did, or to nothing if the operator thought better of it. */
async function act(scene: Scene, work: () => Promise<string | undefined>): Promise<void> {
  try {
    const outcome = await work();
    if (outcome === undefined) return;
    toast(outcome, 'done');
  } catch (error) {
    const { title, message } = failureOf(error);
    toast(`${title} ${message}`, 'failed');
  }
  scene.refresh();
}

async function questionOf(kind: Mend, target: Query): Promise<Question> {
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

function mend(scene: Scene, kind: Mend, target: Query, agreed?: () => void): Promise<void> {
  const { verb, busy, done } = WORDS[kind];
  return act(scene, async () => {
    const harmless = kind === 'replay' && target.id !== undefined;
    if (!harmless && !(await confirm(`${verb} dead letters`, questionOf(kind, target)))) return undefined;
    agreed?.();
    toast(busy, 'busy');
    return `${done} ${amount((await change(kind, target)).changed, 'dead letter')}.`;
  });
}

export function messageActions(scene: Scene, message: Message, agreed?: () => void): Child {
  const { box, id, destination, state } = message;
  if (scene.settings.readOnly || state !== 'dead') return null;
  return (['replay', 'resolve'] as const).map((kind) =>
    button(WORDS[kind].verb, () => mend(scene, kind, { box, id, destination }, agreed), {
      'aria-label': `${WORDS[kind].verb} ${id}`,
    }),
  );
}

/** For the dead letters of one cause, or else all of the box. */
export function bulkActions(scene: Scene, box: string, cause: string | undefined): Child {
  if (scene.settings.readOnly) return null;
  const target = cause === undefined ? { box, all: 'true' } : { box, cause };
  return (['replay', 'resolve'] as const).map((kind) =>
    button(`${WORDS[kind].verb} all…`, () => mend(scene, kind, target)),
  );
}

/** For one destination, or else the whole box. */
export function pauseAction(scene: Scene, paused: boolean, box: string, destination?: string): Child {
  if (scene.settings.readOnly) return null;
  const name = destination === undefined ? boxName(box) : `${destination} in ${boxName(box)}`;
  const text = 'Every replica stops claiming its messages until you resume. What is in flight finishes.';
  const verb = paused ? 'Resume' : 'Pause';
  const toggle = async (): Promise<string | undefined> => {
    if (!paused && !(await confirm('Pause', { title: `Pause ${name}?`, text, verb }))) return undefined;
    await change(paused ? 'resume' : 'pause', { box, destination });
    return `${verb}d ${name}.`;
  };
  // One key for both, so that focus stays on it.
  return button(verb, () => act(scene, toggle), { 'aria-label': `${verb} ${name}`, 'data-key': 'pause' });
}
