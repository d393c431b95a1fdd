import { driverFor } from '../../../relay/src/internal.js';
import type { DefineCommand } from '../cli.js';
import { CommandError, EXIT } from '../exit.js';

const SHOW_PROGRESS_AFTER_MS = 2000;

export const migrate: DefineCommand = (program, cli) => {
  program
    .command('migrate')
    .description('apply the migrations that the schema lacks')
    .action(async () => {
      const { terminal } = cli;
      // While it opens, a store logs only the migrations that it applies, so those lines are the result.
      const applied: string[] = [];
      const note = terminal.note.bind(terminal);
      const admin = await cli.admin('run', {
        log: (line) => applied.push(line.replace(/^admin: /, '')),
        warn: note,
        error: note,
      });
      const timer = setInterval(
        () => terminal.progress('Migrating, or waiting for another who is'),
        SHOW_PROGRESS_AFTER_MS,
      );
      await admin.open().finally(() => clearInterval(timer));
      const migrated = applied.length > 0;
      const driver = driverFor(await cli.database());
      const idle = driver.schemaless ? `${driver.name} has no schema to migrate.` : 'The schema is up to date.';
      await cli.report({ migrated }, () => (migrated ? applied : [idle]));
    });
};

export const sql: DefineCommand = (program, cli) => {
  program
    .command('sql')
    .description('print the migrations as a script, without connecting')
    .action(async () => {
      const database = await cli.database();
      const driver = driverFor(database);
      const script = await driver.migrationSql?.(database[driver.namespace]);
      if (script === undefined) {
        const reason = driver.schemaless
          ? 'has no schema, and so no SQL.'
          : 'has no SQL to print. To create its schema, run: event-forge migrate';
        throw new CommandError(EXIT.usage, `${driver.name} ${reason}`);
      }
      if (database.url === undefined) {
        cli.terminal.note(
          `This is for ${driver.name}, as no database is named. For MySQL, give --database-url mysql://, and for SQLite --database-url sqlite:`,
        );
      }
      await cli.report({ sql: script }, () => script.trimEnd().split('\n'));
    });
};
