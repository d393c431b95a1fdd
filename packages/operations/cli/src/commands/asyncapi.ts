import { importAsyncApi } from '../../../relay/src/internal.js';
import type { DefineCommand } from '../cli.js';

export const asyncapi: DefineCommand = (program, cli) => {
  program
    .command('asyncapi')
    .description("print an AsyncAPI 3.0 document of the config file's events and routes, as YAML or with --json")
    .action(async () => {
      const { loadAsyncApiDocument, toYaml } = await importAsyncApi();
      const document = await loadAsyncApiDocument(cli.configPath(), cli.env);
      await cli.report(document, () => toYaml(document));
    });
};
