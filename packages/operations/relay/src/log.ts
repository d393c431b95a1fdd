import type { Logger } from '../../../core/src/index.js';
import { LOG_LEVELS, type LogSettings } from './config/daemon.js';
import type { Variables } from './config/variables.js';

export interface RelayLogger extends Logger {
  debug(message: string): void;
}

/** Where the log goes. It must escape line breaks within a line, so that a message cannot forge a second entry. */
export interface LogOutput {
  print(lines: readonly string[]): Promise<void>;
}

/** Creates the relay's logger. It prints one line for each entry, as text or JSON, with variables' values redacted. */
export function createLogger(terminal: LogOutput, settings: LogSettings, variables: Variables): RelayLogger {
  const at =
    (level: LogSettings['level']) =>
    (text: string): void => {
      if (LOG_LEVELS.indexOf(level) < LOG_LEVELS.indexOf(settings.level)) return;
      const time = new Date().toISOString();
      const message = variables.redact(text);
      const line =
        settings.format === 'json'
          ? JSON.stringify({ time, level, message })
          : `${time} ${level.toUpperCase().padEnd(5)} ${message}`;
      // A log that cannot be written must not stop delivery.
      terminal.print([line]).catch(() => undefined);
    };
  return { debug: at('debug'), log: at('info'), warn: at('warn'), error: at('error') };
}
