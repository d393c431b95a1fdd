import { importValidate } from '../../../relay/src/internal.js';
import type { DefineCommand } from '../cli.js';
import { amount, table } from '../terminal/format.js';

export const validateConfig: DefineCommand = (program, cli) => {
  program
    .command('validate-config')
    .description('check the config file, its variables and its drivers, and connect to nothing')
    .action(async () => {
      const path = cli.configPath();
      const { validate } = await importValidate();
      const { pipelines, events } = await validate(path, cli);
      const lines = table(pipelines, {
        PIPELINE: ({ name }) => name,
        FROM: ({ from }) => from,
        TO: ({ to }) => to,
        STEPS: ({ steps }) => steps.join(', ') || '-',
      });
      const verdict = `${path} is valid: ${amount(pipelines.length, 'pipeline')}, ${amount(events.length, 'event')}.`;
      await cli.report({ pipelines, events }, () => [...lines, verdict]);
    });
};
