import type { DefineCommand } from '../cli.js';
import { boxOption, type BoxFlags } from '../flags.js';
import { listed } from '../listing.js';
import { count, errorText, orElse, shorten, table, time } from '../terminal/format.js';

export const heldKeys: DefineCommand = (program, cli) => {
  program
    .command('held-keys')
    .description('list the keys whose first message keeps others waiting')
    .addOption(boxOption())
    .action(async (flags: BoxFlags) => {
      const results = await Promise.all(
        (await cli.boxes(flags.box)).map(async (box) => ({ box: box.box, ...(await box.heldKeys()) })),
      );
      const keys = results.flatMap(({ box, keys: held }) =>
        held.map((one) => ({ box, ...one, head: listed(box, one.head) })),
      );
      const capped = results.some((result) => result.capped);
      const lines = table(keys, {
        BOX: ({ box }) => box,
        DESTINATION: ({ destination }) => destination,
        KEY: ({ key }) => shorten(key),
        WAITING: (held) => count(held.waiting, held.capped),
        BEHIND: ({ head }) => head.id,
        STATE: ({ head }) => (head.state === 'dead' ? 'dead' : `${head.state}, due ${time(head.dueAt)}`),
        ERROR: ({ head }) => shorten(errorText(head.errors.at(-1))),
      });
      await cli.report({ keys, capped }, () => orElse(lines, 'No message was found waiting behind a held key.'));
      if (capped) cli.terminal.note('Not every key was looked at, so there may be others.');
    });
};
