import type { Finding } from '../../../admin/src/index.js';
import type { DefineCommand } from '../cli.js';
import { EXIT } from '../exit.js';
import { boxOption, type BoxFlags } from '../flags.js';
import { toListedMessage } from '../listing.js';
import { count, errorText, orElse, shorten, table, time } from '../terminal/format.js';

function findingLines(findings: readonly Finding[]): string[] {
  const width = Math.max(...findings.map(({ check }) => check.length));
  return findings.flatMap(({ level, check, message, fix }) => {
    const lead = `${(level === 'ok' ? level : level.toUpperCase()).padEnd(4)}  ${check.padEnd(width)}  `;
    return [lead + message, ...(fix === undefined ? [] : [`${' '.repeat(lead.length)}Fix: ${fix}`])];
  });
}

export const doctor: DefineCommand = (program, cli) => {
  program
    .command('doctor')
    .description('check the store and its boxes, and say how to fix what is wrong')
    .action(async () => {
      const findings = await (await cli.admin()).doctor();
      if (findings.some(({ level }) => level === 'fail')) cli.exitCode = EXIT.failed;
      if (findings.some(({ check, level }) => check === 'schema' && level === 'fail')) {
        cli.terminal.note(`The store is ${(await cli.connect()).location}.`);
      }
      await cli.report({ findings }, () => findingLines(findings));
    });
};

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
        held.map((one) => ({ box, ...one, head: toListedMessage(box, one.head) })),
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
