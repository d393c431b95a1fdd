import { Cron } from 'croner';
import { InvalidInputError } from '../../../core/src/index.js';
import { refuse, show, text, type Reader, type Schedule } from '../../../core/src/internal.js';

export const readTimeZone: Reader<string> = (value, path) => {
  try {
    const timeZone = text(100)(value, path);
    Intl.DateTimeFormat('en', { timeZone });
    return timeZone;
  } catch {
    return refuse(path, value, "the name of a time zone, such as 'Europe/Berlin' or 'UTC'");
  }
};

function scheduleOf(expression: string, timezone: string): Schedule {
  // Croner would take it for the date of a single run.
  if (expression.includes(':')) throw new Error('It has a colon.');
  // With no function to call, Croner starts no timer. The rule makes `30 2,14 * * *` follow a change of the clocks as
  // `30 2 * * *` does.
  const cron = new Cron(expression, { timezone, fixedTimeRule: 'no-wildcard' });
  return {
    text: `${timezone} ${expression}`,
    next: (time) => cron.nextRun(new Date(time))?.getTime() ?? Infinity,
    latest: (time) => cron.previousRuns(1, new Date((Math.floor(time / 1000) + 1) * 1000))[0]?.getTime() ?? -Infinity,
  };
}

/** Returns the schedule of a cron expression, or throws `InvalidInputError` if it is invalid or has no tick. */
export function readSchedule(expression: string, timeZone: string, path: string): Schedule {
  let schedule: Schedule;
  try {
    schedule = scheduleOf(expression.trim().replace(/\s+/g, ' '), timeZone);
  } catch (error) {
    const reason = (error as Error).message.replace(/^CronPattern: |\.$/g, '');
    throw new InvalidInputError(
      path,
      `is ${show(expression)}, which is not a cron expression: ${reason}. Give the minute, hour, day, month and ` +
        "weekday, as in '30 2 * * *'.",
    );
  }
  // A schedule whose last year has passed is accepted, or the app would stop booting on the day after its last tick.
  if (schedule.next(Date.now()) !== Infinity || schedule.next(0) !== Infinity) return schedule;
  throw new InvalidInputError(path, `is ${show(expression)}, which never fires. Check that the date exists.`);
}

/** Reads a `Schedule.text`. */
export function parseSchedule(stored: string): Schedule | undefined {
  const [timeZone, ...fields] = stored.split(' ');
  try {
    return readSchedule(fields.join(' '), readTimeZone(timeZone, 'timeZone'), 'cron');
  } catch {
    return undefined;
  }
}
