import type { DefineCommand } from '../cli.js';
import type { Flags } from '../dry-run/print-outcomes.js';
import { boxOption, limitOption, once, stateOption, withFilter } from '../flags.js';

export const dryRun: DefineCommand = (program, cli) => {
  withFilter(program.command('dry-run'), boxOption("the config file's outboxes"))
    .description('show what the routes, filters and transforms would do with waiting messages, and send nothing')
    .option('--sample <file>', 'try these messages instead: JSON or JSON Lines, or - for standard input', once)
    .addOption(stateOption('such as pending, or dead'))
    .addOption(limitOption())
    .action(async (ids: string[], flags: Flags) => {
      const { printOutcomes } = await import('../dry-run/print-outcomes.js');
      await printOutcomes(cli, ids, flags);
    });
};
