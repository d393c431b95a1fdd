import { MAX_TIMER_MS } from '../../../../core/src/internal.js';
import { importRelay } from '../../../relay/src/internal.js';
import type { DefineCommand } from '../cli.js';

export const relay: DefineCommand = (program, cli) => {
  program
    .command('relay')
    .description("run the config file's pipelines; SIGHUP reloads it, and SIGTERM drains")
    .action(async () => {
      const path = cli.configPath();
      const { Relay } = await importRelay();
      const daemon = new Relay(path, cli);
      const stop = (): void => {
        // A second signal then ends the process at once.
        process.off('SIGTERM', stop).off('SIGINT', stop);
        daemon.stop();
      };
      process.on('SIGTERM', stop).on('SIGINT', stop).on('SIGHUP', daemon.reload);
      // While every server is away, nothing else may be holding the process open.
      const alive = setInterval(() => undefined, MAX_TIMER_MS);
      try {
        await daemon.run();
      } finally {
        clearInterval(alive);
        process.off('SIGTERM', stop).off('SIGINT', stop);
      }
    });
};
