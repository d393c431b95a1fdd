import type { BoxEvent, Telemetry } from '../../../core/src/index.js';
import { ignore, telemetryOf } from '../../../core/src/internal.js';

type Debug = (line: string) => void;

/** All that the debug log says about a message. Its key, metadata and payload may hold personal data. */
export interface LoggedMessage {
  readonly id?: string | number;
  readonly messageId?: string | number | null;
  readonly eventType: string;
}

export function subjectOf({ id, messageId, eventType }: LoggedMessage): string {
  const sentAs = id !== undefined && messageId ? `, sent as ${messageId}` : '';
  return `Message ${String(id ?? messageId)} (${eventType}${sentAs})`;
}

/** The events that a box does not log by itself. */
function lineOf(event: BoxEvent): string | undefined {
  switch (event.type) {
    case 'done':
      return `${subjectOf(event)} is done.`;
    case 'deferred':
      return `${subjectOf(event)} is put off for ${Math.round(event.delayMs)} ms.`;
    case 'swept':
      return `A sweep removed ${event.history} from the history, and ${event.deadLetters} from the dead letters.`;
    default:
      return undefined;
  }
}

/** Logs each step of each message. It is attached only at the level `debug`, so other levels pay nothing for it. */
export function debugLog(debug: Debug): Telemetry {
  return telemetryOf({
    attach({ kind, name, events$ }) {
      const log: Debug = (line) => debug(`${kind}:${name}: ${line}`);
      events$.subscribe((event) => {
        const line = lineOf(event);
        if (line) log(line);
      });
      return {
        write: (messages) => ({
          end({ repeats }): void {
            const duplicates = new Set(repeats.map(({ index }) => index));
            messages.forEach((message, index) =>
              log(`${subjectOf(message)} ${duplicates.has(index) ? 'is a duplicate, and is dropped' : 'is stored'}.`),
            );
          },
          fail: ignore,
        }),
        attempt({ messages, attempt }) {
          for (const message of messages)
            log(`${subjectOf(message)} starts attempt ${attempt} for ${message.destination}.`);
          return { end: ignore, fail: ignore };
        },
      };
    },
  });
}
