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

export interface LogSettings {
  readonly format: 'text' | 'json';
  readonly level: 'info' | 'warn' | 'error';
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
  format: optional(oneOf('text', 'json'), 'text' as const),
  level: optional(oneOf('info', 'warn', 'error'), 'info' as const),
});

export function readDaemon(file: ConfigFile): DaemonSettings {
  return {
    http: file.read('http', file.withVariables(readHttp)),
    log: file.read('log', file.withVariables(readLog)),
    drainTimeoutMs: file.read('drainTimeoutMs', file.withVariables(readDrainTimeout)),
  };
}
