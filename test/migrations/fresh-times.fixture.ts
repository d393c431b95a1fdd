const TIME = /\b(1\d{12}|\d{4}-\d\d-\d\dT[\d:.]+Z)\b/g;
/** Writing a dump takes less time than this. */
const WRITING_MS = 60_000;

const millisecondsOf = (time: string) => Number(time) || Date.parse(time);

/** Moves a dump's times, in epoch milliseconds or ISO 8601, so that it seems to have just been written. */
export function withFreshTimes(dump: string): string {
  const shiftMs = Date.now() - WRITING_MS - Math.min(...dump.match(TIME)!.map(millisecondsOf));
  return dump.replace(TIME, (time) => {
    const moved = millisecondsOf(time) + shiftMs;
    return time.endsWith('Z') ? new Date(moved).toISOString() : String(moved);
  });
}
