/** Starts the headers that say why, and from where, a delivery was set aside. */
export const NOTE_PREFIX = 'x-event-forge-';

export const isNote = (header: string): boolean => header.startsWith(NOTE_PREFIX);

/** As headers, without those that have no value. */
export function asNotes<Value>(notes: Readonly<Record<string, Value | undefined>>): Record<string, Value> {
  return Object.fromEntries(
    Object.entries(notes).flatMap(([name, value]) => (value === undefined ? [] : [[NOTE_PREFIX + name, value]])),
  );
}
