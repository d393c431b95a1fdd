import { InvalidArgumentError, Option, type Command } from 'commander';
import type { MessageFilter, MessageState } from '../../../core/src/index.js';

const UNIT_MS: Readonly<Record<string, number>> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const ISO_TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/;

export interface BoxFlags {
  readonly box?: string;
}

/** The filter options. Each has the same name as the field of `MessageFilter` that it sets. */
export type FilterFlags = BoxFlags & Omit<MessageFilter, 'id'>;

/**
 * An option parser that refuses an empty or repeated option. Commander would keep only the last value, and so select
 * something other than the user asked for.
 */
export function once(value: string, previous?: unknown): string {
  if (previous !== undefined) throw new InvalidArgumentError('The option may be given only once.');
  if (value === '') throw new InvalidArgumentError('It is empty. Is a variable unset?');
  return value;
}

export function parseTime(value: string, previous?: unknown): Date {
  const [, amount, unit = ''] = /^(\d{1,9})([smhd])$/.exec(once(value, previous)) ?? [];
  if (amount) return new Date(Date.now() - Number(amount) * (UNIT_MS[unit] ?? 0));
  const [, day = '', clock = '00:00', zone = 'Z'] = ISO_TIME.exec(value) ?? [];
  const date = new Date(`${day}T${clock}${zone}`);
  // The second check refuses dates such as 30 February, which Date would turn into a day in March.
  if (!Number.isNaN(date.getTime()) && new Date(day).toISOString().startsWith(day)) return date;
  throw new InvalidArgumentError('Give a time such as 2026-01-31T09:00Z, or an age such as 90m, 2h or 7d.');
}

/** Collects the entries of an option that may be given several times. */
function parseEntry(value: string, previous: Record<string, string> = {}): Record<string, string> {
  const [, name, text] = /^([^=]+)=(.+)$/s.exec(value) ?? [];
  if (!name || !text)
    throw new InvalidArgumentError('Give a name and a value, such as userId=42. Is a variable unset?');
  if (Object.hasOwn(previous, name)) throw new InvalidArgumentError('Each name may be given only once.');
  return { ...previous, [name]: text };
}

export const boxOption = (otherwise = 'all'): Option =>
  new Option('-b, --box <box>', `outbox, inbox, or one such as outbox:billing; otherwise ${otherwise}`).argParser(once);

export const stateOption = (description: string): Option =>
  new Option('--state <states>', description).argParser(
    (value, previous) => once(value, previous).split(',') as MessageState[],
  );

export const limitOption = (noun = 'messages'): Option =>
  new Option('-n, --limit <count>', `the most ${noun} to print, or "all"`).default(100).argParser((value) => {
    if (value === 'all') return Infinity;
    if (/^[1-9]\d*$/.test(value)) return Number(value);
    throw new InvalidArgumentError('Give a whole number above 0, or "all".');
  });

/** Adds the arguments and options that select messages. `filterOf` turns their values into a filter. */
export function withFilter(command: Command, box = boxOption()): Command {
  return command
    .argument('[id...]', 'message ids')
    .addOption(box)
    .option('-t, --event-type <pattern>', 'event type; * stands for any text', once)
    .option('--exact-cause <cause>', 'one cause, as "dead-letters causes" prints it', once)
    .option('--cause <pattern>', 'the whole latest error, as "<name>: <message>"; * stands for any text', once)
    .option('--error <text>', 'text in the latest error', once)
    .option('--from <time>', 'created at or after: an ISO time (UTC unless it says), or an age such as 2h', parseTime)
    .option('--until <time>', 'created before', parseTime)
    .option('-d, --destination <name>', 'destination', once)
    .option('--tenant <tenant>', 'tenant', once)
    .option('--metadata <name=value>', 'an entry of the metadata; repeat it for several', parseEntry)
    .option('--key <key>', 'key', once)
    .option('--aggregate-type <type>', 'aggregate type', once)
    .option('--aggregate-id <id>', 'aggregate id', once)
    .option('--source <name>', 'in an inbox, the sender', once)
    .option('--message-id <id>', "in an inbox, the sender's id", once);
}

const FILTERS = [
  'eventType',
  'exactCause',
  'cause',
  'error',
  'from',
  'until',
  'destination',
  'tenant',
  'metadata',
  'key',
  'aggregateType',
  'aggregateId',
  'source',
  'messageId',
  'state',
] as const;

export function filterOf(ids: readonly string[], flags: FilterFlags): MessageFilter {
  const given = FILTERS.flatMap((name) => (flags[name] === undefined ? [] : [[name, flags[name]] as const]));
  return { ...(ids.length > 0 && { id: ids }), ...Object.fromEntries(given) };
}
