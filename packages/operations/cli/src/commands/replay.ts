import { asBulkChange } from '../bulk-change.js';
import type { DefineCommand } from '../cli.js';
import { boxOption, stateOption, withFilter } from '../flags.js';

export const replay: DefineCommand = (program, cli) => {
  const command = withFilter(program.command('replay'), boxOption('the only one'))
    .description('queue copies of finished messages from the history')
    .addOption(stateOption('how they ended: done (the default), cancelled, resolved, collapsed or merged'));
  asBulkChange(command, cli, {
    words: ['Replay', 'Replayed', 'finished message'],
    boxes: async (flags) => [await cli.oneBox(flags.box)],
    count: (box, filter) => box.history.count(filter),
    apply: (box, filter, options) => box.history.replay(filter, options),
  });
};
