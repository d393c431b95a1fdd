import type { ChangedBy, SweepCounts } from '../../../../core/src/index.js';
import type { BoxAdmin } from '../../../admin/src/index.js';
import { authorOf, withAuthor, type AuthorFlags } from '../author.js';
import type { Cli, DefineCommand } from '../cli.js';
import { boxOption, type BoxFlags } from '../flags.js';
import { confirm, interruptible, PROGRESS_THRESHOLD, withSafeguards, type SafeguardFlags } from '../safeguards.js';
import { amount, count, orElse, table } from '../terminal/format.js';

/**
 * One box's counts. Records of duplicates are not counted beforehand: once expired they have no effect, so deleting
 * them needs no confirmation.
 */
type Row = Omit<SweepCounts, 'duplicates'> & { readonly box: string; readonly duplicates?: number };

const messagesIn = (rows: readonly Row[]): number => rows.reduce((n, row) => n + row.history + row.deadLetters, 0);

function describe(rows: readonly Row[]): string {
  const where = rows
    .filter((row) => messagesIn([row]) > 0)
    .map((row) => `${row.box}: ${count(row.history)} from the history and ${amount(row.deadLetters, 'dead letter')}`);
  return `${amount(messagesIn(rows), 'expired message')}${where.length > 0 ? ` (${where.join(', ')})` : ''}`;
}

async function countExpired(cli: Cli, boxes: readonly BoxAdmin[]): Promise<Row[]> {
  const infos = await (await cli.admin()).boxes();
  const rows: Row[] = [];
  for (const box of boxes) {
    if (!infos.find((info) => info.box === box.box)?.settings) {
      cli.terminal.note(
        `No replica has polled ${box.box}, so its retention is unknown. History and dead letters stay.`,
      );
    }
    rows.push({ box: box.box, ...(await box.sweepable()) });
  }
  return rows;
}

async function deleteExpired(cli: Cli, boxes: readonly BoxAdmin[], by: ChangedBy): Promise<Row[]> {
  const rows: Row[] = [];
  await interruptible(cli, async (signal) => {
    for (const box of boxes) {
      const onProgress = (deleted: number): void => {
        if (deleted >= PROGRESS_THRESHOLD) cli.terminal.progress(`Sweeping ${box.box}: ${count(deleted)} deleted`);
      };
      rows.push({ box: box.box, ...(await box.sweep({ ...by, signal, onProgress })) });
    }
  });
  return rows;
}

export const sweep: DefineCommand = (program, cli) => {
  withAuthor(withSafeguards(program.command('sweep').addOption(boxOption())))
    .description("delete what has outlived the app's retention, as polling replicas do by themselves")
    .action(async (flags: BoxFlags & SafeguardFlags & AuthorFlags) => {
      const boxes = await cli.boxes(flags.box);
      const expired = await countExpired(cli, boxes);
      const matched = messagesIn(expired);
      if (flags.dryRun) {
        await cli.report({ dryRun: true, matched, changed: 0, boxes: expired }, () => [
          `Would delete ${describe(expired)}.`,
        ]);
        return;
      }
      if (matched > 0 && !flags.yes) await confirm(cli, `Delete ${describe(expired)}`);
      const swept = await deleteExpired(cli, boxes, authorOf(cli, flags));
      const lines = table(swept, {
        'DELETED FROM': ({ box }) => box,
        HISTORY: ({ history }) => count(history),
        'DEAD LETTERS': ({ deadLetters }) => count(deadLetters),
        'DUPLICATE RECORDS': ({ duplicates = 0 }) => count(duplicates),
      });
      await cli.report({ dryRun: false, matched, changed: messagesIn(swept), boxes: swept }, () =>
        orElse(lines, 'Nothing to sweep.'),
      );
    });
};
