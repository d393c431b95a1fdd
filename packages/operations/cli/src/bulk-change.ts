import type { Command } from 'commander';
import type { MessageFilter } from '../../../core/src/index.js';
import type { BoxAdmin, ChangeOptions } from '../../admin/src/index.js';
import type { Cli } from './cli.js';
import { CommandError, EXIT } from './exit.js';
import { filterOf, type FilterFlags } from './flags.js';
import { confirm, interruptible, MANY, withSafeguards, type SafeguardFlags } from './safeguards.js';
import { amount, count } from './terminal/format.js';

export interface ChangeFlags extends FilterFlags, SafeguardFlags {
  readonly all?: boolean;
}

export interface BulkChange {
  /** As in "Replay", "Replayed" and "dead letter". */
  readonly words: readonly [verb: string, done: string, noun: string];
  boxes(flags: ChangeFlags): Promise<readonly BoxAdmin[]>;
  count(box: BoxAdmin, filter: MessageFilter): Promise<number>;
  apply(box: BoxAdmin, filter: MessageFilter, options: ChangeOptions): Promise<number>;
}

interface Part {
  readonly box: BoxAdmin;
  readonly matched: number;
  changed: number;
}

const sum = (parts: readonly Part[], name: 'matched' | 'changed'): number =>
  parts.reduce((n, part) => n + part[name], 0);

async function apply(cli: Cli, change: BulkChange, parts: readonly Part[], filter: MessageFilter): Promise<void> {
  const total = sum(parts, 'matched');
  const soFar = (): string => `${change.words[1]} ${count(sum(parts, 'changed'))} of ${count(total)}`;
  await interruptible(cli, async (signal) => {
    for (const part of parts) {
      const onProgress = (changed: number): void => {
        part.changed = changed;
        if (total > MANY) cli.terminal.progress(soFar());
      };
      await change.apply(part.box, filter, { signal, onProgress }).catch((error: unknown) => {
        cli.terminal.note(`${soFar()}, and perhaps one more batch, before this:`);
        throw error;
      });
    }
  });
}

async function run(cli: Cli, change: BulkChange, ids: readonly string[], flags: ChangeFlags): Promise<void> {
  const [verb, done, noun] = change.words;
  const filter = filterOf(ids, flags);
  if (Object.keys(filter).length === 0 && !flags.all) {
    throw new CommandError(EXIT.usage, 'Give ids or a filter, such as --event-type or --exact-cause, or else --all.');
  }
  const parts: Part[] = [];
  for (const box of await change.boxes(flags)) {
    const matched = await change.count(box, filter);
    if (matched > 0) parts.push({ box, matched, changed: 0 });
  }
  const matched = sum(parts, 'matched');
  if (ids.length > 0) await requireEach(change, parts, filter, ids);
  const where = parts.map((part) => `${part.box.box}: ${count(part.matched)}`).join(', ');
  const selection = `${amount(matched, noun)}${where && ` (${where})`}`;
  await warnOfOtherCauses(cli, change, parts, filter);
  const dryRun = flags.dryRun === true;
  if (!dryRun && matched > 0) {
    // An id may stand for a message to each of several destinations, which its user may not expect.
    if (!flags.yes && matched > ids.length) await confirm(cli, `${verb} ${selection}`);
    await apply(cli, change, parts, filter);
  }
  if (matched === 0 && filter.cause !== undefined) {
    cli.terminal.note('--cause matches the whole of "<name>: <message>". To match a part of it, use --error.');
  }
  if (matched === 0 && filter.exactCause !== undefined) {
    cli.terminal.note('--exact-cause takes a cause to the letter, as "dead-letters causes --json" gives it.');
  }
  const changed = sum(parts, 'changed');
  const boxes = parts.map((part) => ({ ...part, box: part.box.box }));
  await cli.report({ dryRun, matched, changed, boxes }, () => [
    dryRun ? `Would ${verb.toLowerCase()} ${selection}.` : `${done} ${amount(changed, noun)}.`,
  ]);
}

/** A cause that was copied from `dead-letters causes` into `--cause` is a pattern there, which others may fit. */
async function warnOfOtherCauses(
  cli: Cli,
  change: BulkChange,
  parts: readonly Part[],
  filter: MessageFilter,
): Promise<void> {
  const { cause, exactCause } = filter;
  if (!cause?.includes('*') || exactCause !== undefined) return;
  let exact = 0;
  for (const { box } of parts) exact += await change.count(box, { ...filter, exactCause: cause });
  const others = sum(parts, 'matched') - exact;
  if (exact === 0 || others <= 0) return;
  cli.terminal.note(
    `--cause is a pattern, which also takes ${amount(others, change.words[2])} of other causes. To take only the ` +
      `${count(exact)} of this cause, use --exact-cause.`,
  );
}

async function requireEach(
  change: BulkChange,
  parts: readonly Part[],
  filter: MessageFilter,
  ids: readonly string[],
): Promise<void> {
  for (const id of ids) {
    let found = false;
    for (const { box } of parts) found ||= (await change.count(box, { ...filter, id })) > 0;
    if (!found) throw new CommandError(EXIT.notFound, `No such ${change.words[2]}: ${id}. Nothing was changed.`);
  }
}

/** Makes a command with a filter count what it selects, ask, and then change it. */
export function asBulkChange(command: Command, cli: Cli, change: BulkChange): void {
  withSafeguards(command)
    .option('--all', 'select everything')
    .action((ids: string[], flags: ChangeFlags) => run(cli, change, ids, flags));
}
