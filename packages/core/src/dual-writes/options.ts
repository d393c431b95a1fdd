import { callable, isRecord, object, oneOf, optional, type Reader } from '../config/readers.js';

/** The long form of the option `detectDualWrites`. */
export interface DualWriteOptions {
  /** With `warn`, a dual write is only logged. With `error`, it also fails its transaction where that is possible. */
  readonly mode: 'off' | 'warn' | 'error';
  /**
   * Returns true for the HTTP calls that are never to be reported.
   *
   * @example ignore: ({ method, origin }) => method === 'GET' || origin === 'https://logs.example.com'
   */
  readonly ignore?: (call: { readonly method: string; readonly origin: string }) => boolean;
}

const readMode = oneOf('off', 'warn', 'error');
const readLongForm = object({ mode: readMode, ignore: optional(callable<NonNullable<DualWriteOptions['ignore']>>()) });

export const readDualWrites: Reader<DualWriteOptions> = (value = 'off', path) =>
  isRecord(value) ? readLongForm(value, path) : { mode: readMode(value, path) };
