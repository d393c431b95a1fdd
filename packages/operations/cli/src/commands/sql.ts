import { driverFor } from '../../../relay/src/internal.js';
import type { DefineCommand } from '../cli.js';
import { CommandError, EXIT } from '../exit.js';

export const sql: DefineCommand = (program, cli) => {
  program
    .command('sql')
    .description('print the migrations as a script, without connecting')
    .action(async () => {
      const database = await cli.database();
      const driver = driverFor(database);
      const script = await driver.migrationSql?.(database[driver.namespace]);
      if (script === undefined) throw new CommandError(EXIT.usage, `${driver.name} has no schema, and so no SQL.`);
      if (database.url === undefined) {
        cli.terminal.note(
          `This is for ${driver.name}, as no database is named. For MySQL, give --database-url mysql://`,
        );
      }
      await cli.report({ sql: script }, () => script.trimEnd().split('\n'));
    });
};
