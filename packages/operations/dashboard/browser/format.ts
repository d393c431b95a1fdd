const UNITS = [
  [86_400, 'd'],
  [3600, 'h'],
  [60, 'min'],
] as const;

/** Formats a count. A capped count is only a lower bound, and gets a `+`. */
export const count = (value: number, capped = false): string => `${value.toLocaleString('en')}${capped ? '+' : ''}`;

export const amount = (value: number, noun: string, capped = false): string =>
  `${count(value, capped)} ${noun}${value === 1 && !capped ? '' : 's'}`;

const rounded = (value: number): string => value.toLocaleString('en', { maximumFractionDigits: value < 10 ? 1 : 0 });

export const rate = (perSecond: number): string => `${rounded(perSecond)}/s`;

export function duration(seconds: number): string {
  const [size, unit] = UNITS.find(([length]) => seconds >= 2 * length) ?? [1, 's'];
  return `${rounded(seconds / size)} ${unit}`;
}

export function ago(time: string): string {
  const seconds = Math.round((Date.now() - Date.parse(time)) / 1000);
  return seconds < 0 ? `in ${duration(-seconds)}` : `${duration(seconds)} ago`;
}

export const moment = (time: string): string =>
  new Date(time).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'long' });

export const boxName = (box: string): string => box.replace(/:default$/, '');

export const placeName = ({ box, destination }: { box: string; destination: string }): string =>
  destination === 'default' ? boxName(box) : `${boxName(box)} → ${destination}`;

export const errorText = ({ name, message }: { name: string; message: string }): string => `${name}: ${message}`;
