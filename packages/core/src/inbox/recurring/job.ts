export { RECURRING_DESTINATION } from '../../config/names.js';

/** The key of a `Recurrence` in the options of `registerHandler`. It makes the handler a recurring job. */
export const RECURRENCE = Symbol.for('event-forge.recurrence');

/** When a job runs. Times are in epoch milliseconds. */
export interface Schedule {
  /** The schedule as text, which `Recurrence.parse` reads. */
  readonly text: string;
  /** The first tick after `time`, or Infinity if there is none. */
  next(time: number): number;
  /** The last tick at or before `time`, or -Infinity if there is none. */
  latest(time: number): number;
}

/** What makes a handler a recurring job. The cron library stays behind this interface, because it is optional. */
export interface Recurrence {
  readonly name: string;
  readonly schedule: Schedule;
  readonly catchUp: 'latest' | 'all';
  /** Reads the schedule that another version of the app has stored. It is undefined if it cannot be read. */
  parse(text: string): Schedule | undefined;
}

/** The event type of a job's ticks. It is also their key, and the name of their handler. */
export const tickTypeOf = (name: string): string => `recurring.${name}`;

export const isTickKey = (key: string): boolean => key.startsWith(tickTypeOf(''));

export const recurrenceIn = (options: unknown): Recurrence | undefined =>
  (options as { readonly [RECURRENCE]?: Recurrence } | null | undefined)?.[RECURRENCE];
