import type { Changes } from '../src/wire.js';
import { change, failureOf, type Failure } from './api.js';
import { showToast, type Toast } from './toasts.js';
import { refresh } from './use-read.js';
import { SignIn } from './widgets.js';

/** Sends a change to the server, and shows `busy` until it has answered. */
export type Send = <Name extends keyof Changes>(
  busy: string,
  ...request: Parameters<typeof change<Name>>
) => ReturnType<typeof change<Name>>;

function failureToast({ kind, title, message, transient }: Failure, sent: boolean): Toast {
  const unknown = 'The change may have been made, in whole or in part. Check before you try again.';
  const effect = sent && (transient || kind === 'unexpected') ? unknown : 'Nothing was changed.';
  return { kind: 'failed', text: `${title} ${message} ${effect}`, action: kind === 'signedOut' && <SignIn /> };
}

/**
 * Runs an operator's action, shows how it ended and refreshes the page. `work` resolves to the text of a success, to a
 * toast of another kind, or to undefined if the operator cancelled.
 */
export async function runAction(work: (send: Send) => Promise<string | Toast | undefined>): Promise<void> {
  let sent = false;
  try {
    const outcome = await work((busy, ...request) => {
      sent = true;
      showToast({ kind: 'busy', text: busy });
      return change(...request);
    });
    if (outcome === undefined) return;
    showToast(typeof outcome === 'string' ? { kind: 'done', text: outcome } : outcome);
  } catch (error) {
    showToast(failureToast(failureOf(error), sent));
  }
  refresh();
}
