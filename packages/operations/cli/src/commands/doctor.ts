import type { Finding } from '../../../admin/src/index.js';
import type { DefineCommand } from '../cli.js';
import { EXIT } from '../exit.js';

function linesOf(findings: readonly Finding[]): string[] {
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
      await cli.report({ findings }, () => linesOf(findings));
    });
};
