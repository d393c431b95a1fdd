import { toJson } from '../../../../admin/src/internal.js';
import type { DefineCommand } from '../../cli.js';
import { CommandError, EXIT } from '../../exit.js';
import { boxOption, type BoxFlags } from '../../flags.js';
import { collect, pagesOf, type Listed } from '../../listing.js';
import { errorText, time } from '../../terminal/format.js';

const indented = (text: string): string[] => text.split('\n').map((line) => `  ${line}`);

function linesOf({ payload, errors, dueAt, ...fields }: Listed): string[] {
  const shown = Object.entries<unknown>({ ...fields, finishedAt: fields.finishedAt ?? dueAt }).flatMap(
    ([name, value]) => {
      if (value === undefined || value === null) return [];
      const text = value instanceof Date ? time(value) : typeof value === 'string' ? value : JSON.stringify(value);
      return text === '{}' || text === '[]' ? [] : [`${name.padEnd(16)}${text}`];
    },
  );
  const history = errors.flatMap((error) => [
    `  Attempt ${error.attempt}, ${time(error.at)}${error.handler ? `, ${error.handler}` : ''}: ${errorText(error)}`,
    ...(error === errors.at(-1) ? indented(error.stack ?? '').filter((line) => /^\s+at /.test(line)) : []),
  ]);
  return [...shown, '', 'Payload', ...indented(toJson(payload ?? null, 2)), '', 'Errors', ...history];
}

export const show: DefineCommand = (program, cli) => {
  program
    .command('show')
    .description('show one with its payload and error history')
    .argument('<id>', 'a message id')
    .addOption(boxOption())
    .action(async (id: string, flags: BoxFlags) => {
      const { messages } = await collect(
        pagesOf(cli, await cli.boxes(flags.box), Infinity, (box, page) => box.deadLetters.list({ id, ...page })),
      );
      if (messages.length === 0) {
        throw new CommandError(EXIT.notFound, `No such dead letter: ${id}. "event-forge search" may tell where it is.`);
      }
      await cli.report({ messages }, () =>
        messages.flatMap((letter, index) => [...(index > 0 ? [''] : []), ...linesOf(letter)]),
      );
    });
};
