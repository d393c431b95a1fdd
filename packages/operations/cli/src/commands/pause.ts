import { authorOf, withAuthor, type AuthorFlags } from '../author.js';
import type { DefineCommand } from '../cli.js';
import { boxOption, once, type BoxFlags } from '../flags.js';

/** Defines `pause` or `resume`, which take the same options and print the same result. */
const pauseCommand =
  (name: 'pause' | 'resume', description: string): DefineCommand =>
  (program, cli) => {
    withAuthor(program.command(name))
      .description(description)
      .addOption(boxOption('the only one'))
      .option('-d, --destination <name>', 'one destination, rather than the whole box', once)
      .action(async ({ box: given, destination, ...flags }: BoxFlags & AuthorFlags & { destination?: string }) => {
        const box = await cli.oneBox(given);
        const known = (await box.status({ cap: 1 })).destinations.map((one) => one.destination);
        await box[name](destination, authorOf(cli, flags));
        const status = await box.status({ cap: 1 });
        const paused = status.paused
          ? ['*']
          : status.destinations.filter((one) => one.paused).map((one) => one.destination);
        await cli.report({ box: box.box, paused }, () => [
          `Paused in ${box.box}: ${status.paused ? 'the whole box' : paused.join(', ') || 'nothing'}.`,
        ]);
        if (destination !== undefined && !known.includes(destination)) {
          cli.terminal.note(
            `Is ${destination} spelt right? Messages and replicas have only: ${known.join(', ') || 'none'}.`,
          );
        }
      });
  };

export const pause = pauseCommand('pause', 'stop every replica from claiming; writes go on');
export const resume = pauseCommand('resume', 'undo the pause that had the same options');
