import { driverFor } from '../../../relay/src/internal.js';
import type { DefineCommand } from '../cli.js';

const LONG_AFTER_MS = 2000;

export const migrate: DefineCommand = (program, cli) => {
  program
    .command('migrate')
    .description('apply the migrations that the schema lacks')
    .action(async () => {
      const { terminal } = cli;
      // While it opens, a store logs only what it migrates.
      const applied: string[] = [];
      const note = terminal.note.bind(terminal);
      const admin = await cli.admin('run', {
        log: (line) => applied.push(line.replace(/^admin: /, '')),
        warn: note,
        error: note,
      });
      const timer = setInterval(() => terminal.progress('Migrating, or waiting for another who is'), LONG_AFTER_MS);
      await admin.open().finally(() => clearInterval(timer));
      const migrated = applied.length > 0;
      const driver = driverFor(await cli.database());
      const idle = driver.migrationSql ? 'The schema is up to date.' : `${driver.name} has no schema to migrate.`;
      await cli.report({ migrated }, () => (migrated ? applied : [idle]));
    });
};
