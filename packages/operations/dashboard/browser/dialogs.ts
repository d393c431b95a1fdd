import { button, h, patch, type Child } from './dom.js';

const TOAST_MS = 6000;

export interface Dialog {
  readonly closed: Promise<void>;
  readonly close: () => void;
  show(...content: Child[]): void;
}

/**
 * Opens a native modal dialog. The browser keeps the focus inside it, closes it on Escape and then restores the focus.
 */
export function openDialog(kind: 'sheet' | 'question', label: string): Dialog {
  const element = Object.assign(document.createElement('dialog'), { className: kind, ariaLabel: label });
  document.body.append(element);
  const closed = new Promise<void>((resolve) => element.addEventListener('close', () => resolve()));
  void closed.then(() => {
    element.remove();
    if (document.activeElement === document.body) document.querySelector('h1')?.focus({ preventScroll: true });
  });
  let opened = false;
  return {
    closed,
    close: () => element.close(),
    show(...content): void {
      patch(element, content);
      if (!opened) element.showModal();
      opened = true;
    },
  };
}

export interface Question {
  readonly title: string;
  readonly text: Child;
  /** The label of the button that confirms. Without it, the dialog has only Cancel. */
  readonly verb?: string;
  readonly danger?: boolean;
}

/**
 * Asks the operator to confirm. The dialog opens at once, even if the question is still loading. Cancel has the focus.
 */
export async function confirm(label: string, question: Question | Promise<Question>): Promise<boolean> {
  const dialog = openDialog('question', label);
  let agreed = false;
  const agree = (): void => {
    agreed = true;
    dialog.close();
  };
  const show = ({ title, text, verb, danger }: Question): void =>
    dialog.show(
      h('div', { 'aria-live': 'polite' }, h('h2', {}, title), h('p', {}, text)),
      h(
        'footer',
        {},
        button('Cancel', dialog.close),
        verb && button(verb, agree, { class: danger ? 'danger' : 'primary' }),
      ),
    );
  show({ title: label, text: 'Counting…' });
  try {
    show(await question);
  } catch (error) {
    dialog.close();
    throw error;
  }
  await dialog.closed;
  return agreed;
}

/** Shows the state of an action. Only a success disappears by itself. */
export function toast(text: string, kind: 'busy' | 'done' | 'failed'): void {
  const element = h(`div.toast.${kind}`, {}, h('span', {}, text));
  if (kind === 'failed') element.append(button('Dismiss', () => element.remove()));
  if (kind === 'done') setTimeout(() => element.remove(), TOAST_MS);
  document.getElementById('toasts')?.replaceChildren(element);
}
