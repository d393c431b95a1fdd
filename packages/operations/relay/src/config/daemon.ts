import {
  integer,
  oneOf,
  optional,
  readDrainTimeout,
  section,
  text,
  type Reader,
} from '../../../../core/src/internal.js';
import type { ConfigFile } from './config-file.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

export const LOG_FORMATS = ['text', 'json'] as const;
/** From the level that logs the most to the one that logs the least. */
export const LOG_LEVELS = ['debug', 'info', 'warn', 'error'] as const;

export interface LogSettings {
  readonly format: (typeof LOG_FORMATS)[number];
  readonly level: (typeof LOG_LEVELS)[number];
}

/** The flags of `event-forge relay` that override the file. */
export interface DaemonFlags {
  readonly logFormat?: LogSettings['format'];
  readonly logLevel?: LogSettings['level'];
  readonly httpHost?: string;
  readonly httpPort?: number;
}

/** The sections of the file that configure the relay's process rather than a box or a pipeline. */
export interface DaemonSettings {
  /** The address of `/health` and `/metrics`. Undefined if they are turned off. */
  readonly http: Address | undefined;
  readonly log: LogSettings;
  readonly drainTimeoutMs: number;
}

export const readHost = optional(text(255), '127.0.0.1');
export const readPort = integer(1, 65_535);

const readAddress = section({ host: readHost, port: optional(readPort, 9464) });

const readHttp: Reader<Address | undefined> = (value, path) =>
  value === false || value === 'false' ? undefined : readAddress(value, path);

const readLog = section({
  format: optional(oneOf(...LOG_FORMATS), 'text' as const),
  level: optional(oneOf(...LOG_LEVELS), 'info' as const),
});

export function readDaemon(file: ConfigFile, flags: DaemonFlags = {}): DaemonSettings {
  const hasAddressFlag = flags.httpHost !== undefined || flags.httpPort !== undefined;
  const http =
    file.read('http', file.withVariables(readHttp)) ?? (hasAddressFlag ? readAddress({}, 'http') : undefined);
  const log = file.read('log', file.withVariables(readLog));
  return {
    http: http && { host: flags.httpHost ?? http.host, port: flags.httpPort ?? http.port },
    log: { format: flags.logFormat ?? log.format, level: flags.logLevel ?? log.level },
    drainTimeoutMs: file.read('drainTimeoutMs', file.withVariables(readDrainTimeout)),
  };
}
