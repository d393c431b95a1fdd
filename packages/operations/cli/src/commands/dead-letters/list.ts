import type { DefineCommand } from '../../cli.js';
import { filterOf, limitOption, withFilter, type FilterFlags } from '../../flags.js';
import { collect, messageTable, pagesOf } from '../../listing.js';
import { orElse } from '../../terminal/format.js';

export const list: DefineCommand = (program, cli) => {
  withFilter(program.command('list'))
    .description('list them, oldest first, each with its latest error')
    .addOption(limitOption())
    .action(async (ids: string[], flags: FilterFlags & { limit: number }) => {
      const filter = filterOf(ids, flags);
      const listing = await collect(
        pagesOf(cli, await cli.boxes(flags.box), flags.limit, (box, page) =>
          box.deadLetters.list({ ...filter, ...page }, { brief: true }),
        ),
      );
      await cli.report(listing, () => orElse(messageTable(listing.messages), 'No dead letters.'));
    });
};
