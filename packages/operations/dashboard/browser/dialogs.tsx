import { render, type ComponentChildren } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { address } from './address.js';
import { Field } from './field.js';
import { Button } from './widgets.js';

const MAX_REASON_LENGTH = 500;

interface DialogProps {
  readonly kind: 'sheet' | 'question';
  readonly label: string;
  /** Called on Escape. The dialog is open for as long as it is rendered. */
  readonly onClose: () => void;
  readonly children: ComponentChildren;
}

/** A native modal dialog. The browser keeps the focus inside it, and restores the focus when it closes. */
export function Dialog({ kind, label, onClose, children }: DialogProps): ComponentChildren {
  const ref = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const dialog = ref.current;
    dialog?.showModal();
    return () => dialog?.close();
  }, []);
  return (
    <dialog
      ref={ref}
      class={kind}
      aria-label={label}
      onClose={({ currentTarget }) => currentTarget.isConnected && onClose()}
    >
      {children}
    </dialog>
  );
}

/**
 * Shows a dialog until it calls `close`, and resolves to what it passed. The dialog is outside the page's components,
 * so a refresh cannot change or remove it. Leaving the page, as with Back, closes it.
 */
export function showDialog<Result>(
  draw: (close: (result?: Result) => void) => ComponentChildren,
): Promise<Result | undefined> {
  const container = document.body.appendChild(document.createElement('div'));
  return new Promise((resolve) => {
    const unsubscribe = address.subscribe(() => close());
    function close(result?: Result): void {
      unsubscribe();
      render(null, container);
      container.remove();
      resolve(result);
    }
    render(draw(close), container);
  });
}

export interface Question {
  readonly title: string;
  /** What the change acts on, such as a `MessageSubject` or a cause. */
  readonly subject?: ComponentChildren;
  /** What the change does. */
  readonly text: ComponentChildren;
  /** The label of the button that confirms. Without it, the dialog has only Cancel. */
  readonly verb?: string;
  readonly danger?: boolean;
  /** The label of the button that declines. Default Cancel. */
  readonly decline?: string;
  /** Adds a field for the operator's reason. */
  readonly reason?: 'optional' | 'required';
}

export interface Confirmed {
  /** Absent if none was asked for or given. */
  readonly reason?: string;
}

interface ConfirmationProps {
  readonly label: string;
  readonly question: Question | Promise<Question>;
  readonly close: (result?: Confirmed) => void;
}

function Confirmation({ label, question, close }: ConfirmationProps): ComponentChildren {
  const [shown, show] = useState<Question>(
    question instanceof Promise ? { title: label, text: 'Counting…' } : question,
  );
  const [reason, setReason] = useState('');
  const cancel = useRef<HTMLElement>(null);
  useLayoutEffect(() => {
    cancel.current?.querySelector('button')?.focus();
    Promise.resolve(question).then(show, () => close());
  }, []);
  const { title, subject, text, verb, danger } = shown;
  const ready = verb !== undefined && (shown.reason !== 'required' || reason.trim() !== '');
  const agree = (): void => {
    if (ready) close({ reason: reason.trim() || undefined });
  };
  return (
    <Dialog kind="question" label={label} onClose={() => close()}>
      <div aria-live="polite">
        <h2>{title}</h2>
        {subject && <div class="subject">{subject}</div>}
        <p>{text}</p>
      </div>
      {shown.reason && (
        <Field
          label={shown.reason === 'required' ? 'Reason' : 'Reason (optional)'}
          value={reason}
          onChange={setReason}
          maxLength={MAX_REASON_LENGTH}
        />
      )}
      <footer ref={cancel}>
        <Button onPress={() => close()}>{shown.decline ?? 'Cancel'}</Button>
        {verb && (
          <Button kind={danger ? 'danger' : 'primary'} disabled={!ready} onPress={agree}>
            {verb}
          </Button>
        )}
      </footer>
    </Dialog>
  );
}

/**
 * Asks the operator to confirm, and resolves to undefined if they do not. The dialog opens at once, even if the
 * question is still loading, and it rejects if the question does. Cancel has the focus.
 */
export async function confirm(label: string, question: Question | Promise<Question>): Promise<Confirmed | undefined> {
  const answer = showDialog<Confirmed>((close) => <Confirmation label={label} question={question} close={close} />);
  await Promise.race([question, answer]);
  return answer;
}
