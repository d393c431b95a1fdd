import { Option } from 'commander';
import { MAX_TIMER_MS } from '../../../../core/src/internal.js';
import {
  importAsyncApi,
  importRelay,
  importValidate,
  LOG_FORMATS,
  LOG_LEVELS,
  readPort,
  type RelayFlags,
} from '../../../relay/src/internal.js';
import type { DefineCommand } from '../cli.js';
import { once } from '../flags.js';
import { amount, table } from '../terminal/format.js';

export const relay: DefineCommand = (program, cli) => {
  program
    .command('relay')
    .description("run the config file's pipelines; SIGHUP reloads it, and SIGTERM drains")
    .addOption(new Option('--log-level <level>', 'the least that is logged; overrides log.level').choices(LOG_LEVELS))
    .addOption(new Option('--log-format <format>', 'overrides log.format and --json').choices(LOG_FORMATS))
    .option('--http-host <host>', 'where /health and /metrics are served; overrides http.host', once)
    .option('--http-port <port>', 'their port; overrides http.port', (value, previous?: number) =>
      readPort(once(value, previous), '--http-port'),
    )
    .option('--no-metrics', 'record no metrics, and do not serve /metrics')
    .action(async (own: RelayFlags) => {
      const path = cli.configPath();
      const { Relay } = await importRelay();
      const logFormat = own.logFormat ?? (cli.flags.json ? 'json' : undefined);
      const flags = { ...cli.flags, ...own, logFormat };
      const daemon = new Relay(path, { flags, env: cli.env, terminal: cli.terminal });
      const stop = (): void => {
        // Without these listeners, a second signal ends the process at once.
        process.off('SIGTERM', stop).off('SIGINT', stop);
        daemon.stop();
      };
      process.on('SIGTERM', stop).on('SIGINT', stop).on('SIGHUP', daemon.reload);
      // While no server can be reached, there may be no socket to keep the process alive.
      const alive = setInterval(() => undefined, MAX_TIMER_MS);
      try {
        await daemon.run();
      } finally {
        clearInterval(alive);
        process.off('SIGTERM', stop).off('SIGINT', stop);
      }
    });
};

export const validateConfig: DefineCommand = (program, cli) => {
  program
    .command('validate-config')
    .description('check the config file, its variables and its drivers, and connect to nothing')
    .option('--pipeline <name>', "check only this pipeline, which needs no other's variables or drivers", once)
    .action(async ({ pipeline }: { pipeline?: string }) => {
      const path = cli.configPath();
      const { validate } = await importValidate();
      const { pipelines, events } = await validate(path, cli, pipeline);
      const lines = table(pipelines, {
        PIPELINE: ({ name }) => name,
        FROM: ({ from }) => from,
        TO: ({ to }) => to,
        STEPS: ({ steps }) => steps.join(', ') || '-',
      });
      const verdict =
        pipeline === undefined
          ? `${path} is valid: ${amount(pipelines.length, 'pipeline')}, ${amount(events.length, 'event')}.`
          : `The pipeline ${pipeline} of ${path} is valid.`;
      await cli.report({ pipelines, events }, () => [...lines, verdict]);
    });
};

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
