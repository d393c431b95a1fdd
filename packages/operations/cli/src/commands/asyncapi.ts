import type { DefineCommand } from '../cli.js';

export const asyncapi: DefineCommand = (program, cli) => {
  program
    .command('asyncapi')
    .description("print an AsyncAPI 3.0 document of the config file's events and routes, as YAML or with --json")
    .action(async () => {
      const { ConfigFile } = await import('../config/config-file.js');
      const file = await ConfigFile.load(cli.configPath(), cli.env);
      const { asyncApiDocument, toYaml } = await import('../asyncapi/document.js');
      const document = asyncApiDocument(file);
      await cli.report(document, () => toYaml(document));
    });
};
