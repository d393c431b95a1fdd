import type { DefineCommand } from '../cli.js';
import { EXIT } from '../exit.js';
import { boxOption, type BoxFlags } from '../flags.js';
import { listed, messageTable, type Listed } from '../listing.js';
import { orElse } from '../terminal/format.js';

export const search: DefineCommand = (program, cli) => {
  program
    .command('search')
    .description('find messages, waiting or finished, by id, key or aggregate id')
    .argument('<text>', "an id, a key, an aggregate id or a sender's message id")
    .addOption(boxOption())
    .action(async (text: string, flags: BoxFlags) => {
      const messages: Listed[] = [];
      let capped = false;
      for (const box of await cli.boxes(flags.box)) {
        const result = await box.search(text);
        messages.push(...result.messages.map((message) => listed(box.box, message)));
        capped ||= result.capped;
      }
      if (messages.length === 0) cli.exitCode = EXIT.notFound;
      await cli.report({ messages, capped }, () => orElse(messageTable(messages), 'Nothing was found.'));
      if (capped) cli.terminal.note('Not every message was looked at. "event-forge preview" with a filter does that.');
    });
};
