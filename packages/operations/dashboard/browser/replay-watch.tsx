import { openMessage } from './address.js';
import { Failure, failureOf, read, type Message } from './api.js';
import { count, errorText } from './format.js';
import { showToast } from './toasts.js';
import { refreshIntervalMs } from './use-read.js';
import { Button } from './widgets.js';

const WATCH_MS = 15 * 60_000;

const diedAt = ({ finishedAt, dueAt }: Message): number => Date.parse(finishedAt ?? dueAt);

function report(topic: string, again: readonly Message[], watched: number, replayed: number): void {
  const [example] = again;
  if (!example) return;
  const among = watched < replayed ? `the first ${count(watched)}` : count(replayed);
  const subject =
    replayed === 1 ? `The replayed ${example.eventType}` : `${count(again.length)} of ${among} replayed messages`;
  const error = example.errors.at(-1);
  showToast({
    kind: 'failed',
    topic,
    text: `${subject} died again. ${error ? errorText(error).slice(0, 200) : ''}`,
    action: <Button onPress={() => openMessage(example)}>Show</Button>,
  });
}

/**
 * Follows dead letters that were just replayed, and tells the operator if they die again. It ends when each has done so
 * or has left its box. `letters` are as they were before the replay, and may be only the first of the `replayed`.
 */
export async function watchReplay(box: string, letters: readonly Message[], replayed: number): Promise<void> {
  const before = new Map(letters.map((letter) => [letter.cursor, diedAt(letter)]));
  const ids = JSON.stringify([...new Set(letters.map(({ id }) => id))]);
  let reported = 0;
  for (const end = Date.now() + WATCH_MS; before.size > 0 && Date.now() < end;) {
    await new Promise((resolve) => setTimeout(resolve, refreshIntervalMs.value));
    const answer = document.hidden ? undefined : await read('replayed', { box, ids }).catch(failureOf);
    // The page's own reads show an outage or a lapsed login.
    if (!answer || (answer instanceof Failure && (answer.transient || answer.kind === 'signedOut'))) continue;
    if (answer instanceof Failure) {
      showToast({ kind: 'warning', text: `The replayed messages cannot be followed. ${answer.message}` });
      return;
    }
    const left = answer.messages.filter(({ cursor }) => before.has(cursor));
    const again = left.filter((one) => one.state === 'dead' && diedAt(one) > (before.get(one.cursor) ?? 0));
    if (again.length > reported) report(ids, again, letters.length, replayed);
    reported = again.length;
    if (again.length === left.length) return;
  }
}
