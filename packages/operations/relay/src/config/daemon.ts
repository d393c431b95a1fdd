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

export interface DaemonSettings {
  /** Where `/health` and `/metrics` are, if anywhere. */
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
    http: file.read('http', file.filled(readHttp)),
    log: file.read('log', file.filled(readLog)),
    drainTimeoutMs: file.read('drainTimeoutMs', file.filled(readDrainTimeout)),
  };
}
