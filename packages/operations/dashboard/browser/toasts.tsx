import type { ComponentChildren } from 'preact';
import { Observable, useValue } from './observable.js';
import { Button } from './widgets.js';

const SUCCESS_MS = 6000;
const MAX_SHOWN = 3;

export interface Toast {
  /** `busy` and `done` give way to the next toast. `warning` and `failed` stay until they are dismissed. */
  readonly kind: 'busy' | 'done' | 'warning' | 'failed';
  readonly text: string;
  /** A toast replaces an earlier one with the same topic. Default: its text. */
  readonly topic?: string;
  /** A button that leads on. */
  readonly action?: ComponentChildren;
}

const toasts = new Observable<readonly Toast[]>([]);

const stays = ({ kind }: Toast): boolean => kind === 'warning' || kind === 'failed';

const topicOf = ({ topic, text }: Toast): string => topic ?? text;

const dismiss = (toast: Toast): void => toasts.set(toasts.value.filter((one) => one !== toast));

/** Shows the state of an action. */
export function showToast(toast: Toast): void {
  toasts.set([...toasts.value.filter((one) => stays(one) && topicOf(one) !== topicOf(toast)), toast].slice(-MAX_SHOWN));
  if (toast.kind === 'done') setTimeout(() => dismiss(toast), SUCCESS_MS);
}

export const Toasts = (): ComponentChildren => (
  <div id="toasts" role="status">
    {useValue(toasts).map((toast) => (
      <div key={topicOf(toast)} class={`toast ${toast.kind}`}>
        <span>{toast.text}</span>
        {toast.action}
        {stays(toast) && <Button onPress={() => dismiss(toast)}>Dismiss</Button>}
      </div>
    ))}
  </div>
);
