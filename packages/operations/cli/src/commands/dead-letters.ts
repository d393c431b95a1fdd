import { toJson } from '../../../admin/src/internal.js';
import { asBulkChange } from '../bulk-change.js';
import type { DefineCommand } from '../cli.js';
import { CommandError, EXIT } from '../exit.js';
import { boxOption, filterOf, limitOption, withFilter, type BoxFlags, type FilterFlags } from '../flags.js';
import { collect, messageTable, pagesOf, toListedMessage, type ListedMessage } from '../listing.js';
import { count, errorText, orElse, shorten, table, time } from '../terminal/format.js';
import { amend } from './amend-and-erase.js';

const causes: DefineCommand = (program, cli) => {
  withFilter(program.command('causes'))
    .description('group them by their latest error')
    .action(async (ids: string[], flags: FilterFlags) => {
      const filter = filterOf(ids, flags);
      const results = await Promise.all(
        (await cli.boxes(flags.box)).map(async (box) => ({ box: box.box, ...(await box.deadLetters.causes(filter)) })),
      );
      const groups = results.flatMap(({ box, capped, causes: found }) =>
        found.map((group) => ({ box, ...group, capped, example: toListedMessage(box, group.example) })),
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

const list: DefineCommand = (program, cli) => {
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

const indented = (text: string): string[] => text.split('\n').map((line) => `  ${line}`);

function deadLetterLines({ payload, errors, dueAt, ...fields }: ListedMessage): string[] {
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

const show: DefineCommand = (program, cli) => {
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
        messages.flatMap((letter, index) => [...(index > 0 ? [''] : []), ...deadLetterLines(letter)]),
      );
    });
};

const changeCommand =
  (name: 'replay' | 'resolve', verb: string, done: string, description: string): DefineCommand =>
  (program, cli) => {
    asBulkChange(withFilter(program.command(name)).description(description), cli, {
      words: [verb, done, 'dead letter'],
      boxes: (flags) => cli.boxes(flags.box),
      count: (box, filter) => box.deadLetters.count(filter),
      apply: (box, filter, options) => box.deadLetters[name](filter, options),
    });
  };

const replay = changeCommand('replay', 'Replay', 'Replayed', 'try them again in their old place, with fresh attempts');
const resolve = changeCommand('resolve', 'Resolve', 'Resolved', 'give them up, which frees their keys');

export const deadLetters: DefineCommand = (program, cli) => {
  const group = program.command('dead-letters').description('list, show, amend, replay and resolve dead letters');
  for (const define of [causes, list, show, amend, replay, resolve]) define(group, cli);
};
