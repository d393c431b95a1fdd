import type { DefineCommand } from '../../cli.js';
import { filterOf, withFilter, type FilterFlags } from '../../flags.js';
import { listed } from '../../listing.js';
import { count, orElse, shorten, table, time } from '../../terminal/format.js';

export const causes: DefineCommand = (program, cli) => {
  withFilter(program.command('causes'))
    .description('group them by their latest error')
    .action(async (ids: string[], flags: FilterFlags) => {
      const filter = filterOf(ids, flags);
      const results = await Promise.all(
        (await cli.boxes(flags.box)).map(async (box) => ({ box: box.box, ...(await box.deadLetters.causes(filter)) })),
      );
      const groups = results.flatMap(({ box, capped, causes: found }) =>
        found.map((group) => ({ box, ...group, capped, example: listed(box, group.example) })),
      );
      const capped = results.some((result) => result.capped);
      const lines = table(groups, {
        BOX: ({ box }) => box,
        COUNT: (group) => count(group.count, group.capped),
        LAST: ({ lastAt }) => time(lastAt),
        TYPES: ({ eventTypes }) => shorten(eventTypes.join(' '), 40),
        EXAMPLE: ({ example }) => example.id,
        CAUSE: ({ cause }) => cause,
      });
      await cli.report({ causes: groups, capped }, () => orElse(lines, 'No dead letters.'));
      if (capped) cli.terminal.note('Only the oldest dead letters were looked at, so there may be other causes.');
    });
};
