import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import { change, failureOf, type Answer } from './api.js';
import { Dialog, showDialog } from './dialogs.js';
import { Field } from './field.js';
import { runAction } from './run-action.js';
import { Button, Note } from './widgets.js';

type Detail = Answer<'message'>;

function problemIn(text: string): string | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    return `This is not JSON. ${error instanceof Error ? error.message : ''}`;
  }
}

function AmendForm({ message, close }: { message: Detail; close: (saved?: true) => void }): ComponentChildren {
  const { box, id, destination, eventType } = message;
  // What is shown of any other payload is cut short or converted, so saving that would damage it.
  const isEditable = message.contentType === undefined && message.payload !== null && !message.payload.note;
  const before = { payload: message.payload?.text ?? '', metadata: JSON.stringify(message.metadata, null, 2) };
  const [texts, setTexts] = useState(before);
  const [reason, setReason] = useState('');
  const [status, setStatus] = useState<{ saving?: true; problem?: string }>({});
  const edited = (['payload', 'metadata'] as const).filter((part) => texts[part] !== before[part]);

  async function save(): Promise<void> {
    setStatus({ saving: true });
    // The texts are sent as they are, because parsing them here would round long numbers.
    const body = `{${edited.map((part) => `"${part}":${texts[part]}`).join()}}`;
    try {
      await change('amend', { box, id, destination, reason: reason.trim() || undefined }, body);
      close(true);
    } catch (error) {
      const { title, message: detail, transient } = failureOf(error);
      setStatus({
        problem: `${title} ${detail} ${transient ? 'It may have been saved. Saving it again does no harm.' : ''}`,
      });
    }
  }

  const editor = (part: keyof typeof before, label: string): ComponentChildren => (
    <Field
      type="code"
      label={label}
      value={texts[part]}
      error={problemIn(texts[part])}
      onChange={(text) => setTexts({ ...texts, [part]: text })}
    />
  );
  const isReady = edited.length > 0 && edited.every((part) => !problemIn(texts[part])) && !status.saving;
  return (
    <Dialog kind="question" label="Amend" onClose={() => close()}>
      <div class="amend">
        <h2>{`Amend ${eventType}`}</h2>
        <p>It keeps its place in its key, and stays a dead letter until you replay it. The old content is not kept.</p>
        {isEditable ? (
          editor('payload', 'Payload')
        ) : (
          <Note>This payload is too long, or not plain JSON. Amend it with the command or in code.</Note>
        )}
        {editor('metadata', 'Metadata')}
        <Field label="Reason (optional)" value={reason} onChange={setReason} maxLength={500} />
        {status.problem && (
          <p class="alert" role="alert">
            {status.problem}
          </p>
        )}
      </div>
      <footer>
        <Button onPress={() => close()}>Cancel</Button>
        <Button kind="primary" disabled={!isReady} onPress={save}>
          {status.saving ? 'Saving…' : 'Save'}
        </Button>
      </footer>
    </Dialog>
  );
}

/** Lets the operator edit a dead letter. The form stays open if the server refuses it, so that no typing is lost. */
export function amend(message: Detail): Promise<void> {
  return runAction(async () => {
    const saved = await showDialog<true>((close) => <AmendForm message={message} close={close} />);
    return saved && 'Amended. Replay it to deliver it.';
  });
}
