/** A capped count is a lower bound. */
export const count = (value: number, capped = false): string => `${value.toLocaleString('en-US')}${capped ? '+' : ''}`;

export const amount = (value: number, noun: string, capped = false): string =>
  `${count(value, capped)} ${noun}${value === 1 && !capped ? '' : 's'}`;
