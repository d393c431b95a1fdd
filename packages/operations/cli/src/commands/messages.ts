import { toJson } from '../../../admin/src/internal.js';
import { asBulkChange } from '../bulk-change.js';
import type { DefineCommand } from '../cli.js';
import { boxOption, filterOf, limitOption, stateOption, withFilter, type FilterFlags } from '../flags.js';
import { pagesOf } from '../listing.js';

export const preview: DefineCommand = (program, cli) => {
  withFilter(program.command('preview'))
    .description('print messages as JSON Lines, oldest first, without consuming them')
    .addOption(stateOption('such as pending, or scheduled,retrying'))
    .option('--history', 'finished messages, rather than those still in the box')
    .addOption(limitOption())
    .action(async (ids: string[], flags: FilterFlags & { limit: number; history?: boolean }) => {
      const filter = filterOf(ids, flags);
      const pages = pagesOf(cli, await cli.boxes(flags.box), flags.limit, (box, page) =>
        (flags.history ? box.history : box).list({ ...filter, ...page }),
      );
      for await (const page of pages) await cli.terminal.print(page.messages.map((message) => toJson(message)));
    });
};

export const replay: DefineCommand = (program, cli) => {
  const command = withFilter(program.command('replay'), boxOption('the only one'))
    .description('queue copies of finished messages from the history')
    .addOption(stateOption('how they ended: done (the default), cancelled, resolved, collapsed, merged or expired'));
  asBulkChange(command, cli, {
    words: ['Replay', 'Replayed', 'finished message'],
    boxes: async (flags) => [await cli.oneBox(flags.box)],
    count: (box, filter) => box.history.count(filter),
    apply: (box, filter, options) => box.history.replay(filter, options),
  });
};
